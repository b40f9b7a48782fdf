/* The twin of pad.py. */

#include "field.h"

#define SUM_LIMIT ((INT64_C(1) << 44) - 1)
#define STATE_LIMIT ((1 << 22) - 1)

static PyObject *encrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  double state[MAX_STATES];
  uint64_t pads[MAX_STATES];
  const uint8_t *noise;
  if (!check_arguments(count, 2) || !read_state(role, arguments[0], state) ||
      !read_elements(role, arguments[1], pads, false) ||
      !(noise = draw_noise(role, role->states))) {
    return NULL;
  }
  Writer writer;
  PyObject *payload = open_writer(&writer, role->states * PAD_BITS, PAD_BITS);
  if (payload) {
    for (int i = 0; i < role->states; i++, noise += 4) {
      int64_t odd = odd_state(state[i] / role->bounds[i], STATE_LIMIT, noise);
      write_word(&writer, multiply(pads[i], to_element(odd, P), P));
    }
    close_writer(&writer);
  }
  return payload;
}

static PyObject *evaluate_step(PyObject *self, PyObject *payload) {
  return multiply_columns((Role *)self, payload, false);
}

static PyObject *decrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  uint64_t inverses[MAX_STATES];
  double inputs[MAX_INPUTS];
  int states = role->states;
  Reader reader;
  if (!check_arguments(count, 2) || !read_elements(role, arguments[1], inverses, false) ||
      !open_reader(&reader, arguments[0], states * role->inputs * PAD_BITS, PAD_BITS)) {
    return NULL;
  }
  invert_all(inverses, states, P);
  bool in_field = true, in_range = true;
  for (int j = 0; j < role->inputs; j++) {
    uint128_t total = 0;
    for (int i = 0; i < states; i++) {
      uint64_t word = read_word(&reader);
      in_field &= word != P;
      total += fold((uint128_t)inverses[i] * word);
    }
    int64_t sum = to_signed(reduce(total), P);
    in_range &= -SUM_LIMIT <= sum && sum <= SUM_LIMIT;
    inputs[j] = (double)sum / role->scale;
  }
  if (!in_field || !in_range) {
    PyErr_SetString(cipher_error, in_field
                                      ? "the sum is out of range: a wrong key or a damaged word"
                                      : "a word is outside the field");
    return NULL;
  }
  return list_of_floats(inputs, role->inputs);
}

static PyObject *encryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("encrypt", encrypt_step, METH_FASTCALL);
  int states;
  PyObject *bounds, *random;
  if (!PyArg_ParseTuple(arguments, "iSO", &states, &bounds, &random)) {
    return NULL;
  }
  Role *role = new_field_role(states, 1, P, random);
  return bind_role(role, role && copy_bounds(role, bounds), &step);
}

static PyObject *evaluator(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("evaluate", evaluate_step, METH_O);
  int states, inputs;
  PyObject *factors;
  if (!PyArg_ParseTuple(arguments, "iiS", &states, &inputs, &factors)) {
    return NULL;
  }
  return new_evaluator(states, inputs, P, factors, &step);
}

static PyObject *decryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("decrypt", decrypt_step, METH_FASTCALL);
  int states, inputs;
  double scale;
  if (!PyArg_ParseTuple(arguments, "iid", &states, &inputs, &scale)) {
    return NULL;
  }
  Role *role = new_field_role(states, inputs, P, NULL);
  if (role) {
    role->scale = scale;
  }
  return bind_role(role, role != NULL, &step);
}

PyMethodDef pad_factories[] = {
    {"pad_encryptor", encryptor, METH_VARARGS, NULL},
    {"pad_evaluator", evaluator, METH_VARARGS, NULL},
    {"pad_decryptor", decryptor, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
