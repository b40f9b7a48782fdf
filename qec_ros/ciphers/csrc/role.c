/* The module qec_ros.ciphers._native, and the object that holds a role's constants. */

#include "role.h"

#include <math.h>

/* Enough to make the call of `random` rare, and little enough to keep that step short. */
#define READ_AHEAD 4096

PyObject *cipher_error;

static int traverse_role(PyObject *self, visitproc visit, void *arg) {
  Py_VISIT(((Role *)self)->random);
  return 0;
}

static void free_role(PyObject *self) {
  Role *role = (Role *)self;
  PyObject_GC_UnTrack(self);
  Py_XDECREF(role->random);
  Py_XDECREF(role->pool);
  PyMem_Free(role->bounds);
  PyMem_Free(role->offsets);
  PyMem_Free(role->limits);
  PyMem_Free(role->powers);
  PyMem_Free(role->factors);
  PyMem_Free(role->weights);
  PyMem_Free(role->multipliers);
  PyMem_Free(role->header_weights);
  PyObject_GC_Del(self);
}

static PyTypeObject role_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "qec_ros.ciphers._native.Role",
    .tp_basicsize = sizeof(Role),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC | Py_TPFLAGS_DISALLOW_INSTANTIATION,
    .tp_traverse = traverse_role,
    .tp_dealloc = free_role,
};

bool check_range(const char *name, int value, int least, int most) {
  if (value < least || value > most) {
    PyErr_Format(PyExc_ValueError, "%s must be from %d to %d", name, least, most);
    return false;
  }
  return true;
}

bool check_arguments(Py_ssize_t count, int expected) {
  if (count != expected) {
    PyErr_Format(PyExc_TypeError, "expected %d arguments, not %zd", expected, count);
  }
  return count == expected;
}

Role *new_role(int states, int inputs, PyObject *random) {
  if (!check_range("states", states, 1, MAX_STATES) ||
      !check_range("inputs", inputs, 1, MAX_INPUTS)) {
    return NULL;
  }
  Role *role = (Role *)PyType_GenericAlloc(&role_type, 0);
  if (role) {
    role->states = states;
    role->inputs = inputs;
    role->random = Py_XNewRef(random);
  }
  return role;
}

void *copy_table(PyObject *table, Py_ssize_t count) {
  if (PyBytes_GET_SIZE(table) != 8 * count) {
    return PyErr_Format(PyExc_ValueError, "a table must hold %zd numbers", count);
  }
  void *copy = PyMem_Malloc(8 * count);
  return copy ? memcpy(copy, PyBytes_AS_STRING(table), 8 * count) : (void *)PyErr_NoMemory();
}

PyObject *bind_role(Role *role, bool complete, PyMethodDef *step) {
  PyObject *function = complete ? PyCFunction_New(step, (PyObject *)role) : NULL;
  Py_XDECREF(role);
  return function;
}

bool read_state(const Role *role, PyObject *sequence, double *state) {
  PyObject *items = PySequence_Tuple(sequence); /* a copy, which no __float__ can change */
  if (!items) {
    return false;
  }
  Py_ssize_t length = PyTuple_GET_SIZE(items);
  bool within = true;
  for (Py_ssize_t i = 0; i < length; i++) {
    PyObject *item = PyTuple_GET_ITEM(items, i);
    double value = PyFloat_CheckExact(item) ? PyFloat_AS_DOUBLE(item) : PyFloat_AsDouble(item);
    if (value == -1 && PyErr_Occurred()) {
      Py_DECREF(items);
      return false;
    }
    if (i < role->states) {
      state[i] = value;
      within &= fabs(value) <= role->bounds[i];
    }
  }
  Py_DECREF(items);
  if (length != role->states) {
    PyErr_Format(cipher_error, "the state has %zd entries, not %d", length, role->states);
    return false;
  }
  if (!within) {
    PyErr_SetString(cipher_error, "the state is not within state_bounds");
  }
  return within;
}

PyObject *list_of_floats(const double *values, int count) {
  PyObject *list = PyList_New(count);
  for (int i = 0; list && i < count; i++) {
    PyObject *item = PyFloat_FromDouble(values[i]);
    if (item) {
      PyList_SET_ITEM(list, i, item);
    } else {
      Py_CLEAR(list);
    }
  }
  return list;
}

static Py_ssize_t undrawn(const Role *role) {
  return role->pool ? PyBytes_GET_SIZE(role->pool) - role->drawn : 0;
}

/* Add `count` bytes to what is left of the pool. */
static bool refill(Role *role, Py_ssize_t count) {
  PyObject *fresh = PyObject_CallFunction(role->random, "n", count);
  if (!fresh) {
    return false;
  }
  if (!PyBytes_CheckExact(fresh) || PyBytes_GET_SIZE(fresh) != count) {
    Py_DECREF(fresh);
    PyErr_Format(PyExc_ValueError, "the random source did not return %zd bytes", count);
    return false;
  }
  Py_ssize_t left = undrawn(role); /* only now: another thread may have drawn during the call */
  PyObject *pool = PyBytes_FromStringAndSize(NULL, left + count);
  if (pool) {
    if (left) {
      memcpy(PyBytes_AS_STRING(pool), PyBytes_AS_STRING(role->pool) + role->drawn, left);
    }
    memcpy(PyBytes_AS_STRING(pool) + left, PyBytes_AS_STRING(fresh), count);
    Py_XSETREF(role->pool, pool);
    role->drawn = 0;
  }
  Py_DECREF(fresh);
  return pool != NULL;
}

const uint8_t *draw_noise(Role *role, Py_ssize_t words) {
  Py_ssize_t count = 4 * words;
  if (undrawn(role) < count && !refill(role, Py_MAX(count, READ_AHEAD))) {
    return NULL;
  }
  role->drawn += count;
  return (const uint8_t *)PyBytes_AS_STRING(role->pool) + role->drawn - count;
}

PyObject *error_type(const char *name) {
  PyObject *roles = PyImport_ImportModule("qec_ros.ciphers.interface");
  PyObject *type = roles ? PyObject_GetAttrString(roles, name) : NULL;
  Py_XDECREF(roles);
  return type;
}

static PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "qec_ros.ciphers._native",
    .m_doc = "The roles of quantized, pad and sealed, compiled. Used through native.py.",
    .m_size = -1,
};

PyMODINIT_FUNC PyInit__native(void) {
  if (!(cipher_error = error_type("CipherError")) || PyType_Ready(&role_type) < 0) {
    return NULL;
  }
  PyObject *module = PyModule_Create(&definition);
  if (module && (PyModule_AddFunctions(module, quantized_factories) < 0 ||
                 PyModule_AddFunctions(module, pad_factories) < 0 ||
                 PyModule_AddFunctions(module, sealed_factories) < 0 ||
                 PyModule_AddIntMacro(module, MAX_STATES) < 0 ||
                 PyModule_AddIntMacro(module, MAX_INPUTS) < 0)) {
    Py_CLEAR(module);
  }
  return module;
}
