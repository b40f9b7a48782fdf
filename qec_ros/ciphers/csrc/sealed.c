/* The twin of sealed.py. */

#include "field.h"

#define STATE_LIMIT ((1 << 29) - 1)
#define PIECES 8
#define PIECE_BITS 52

static PyObject *failed_check;

/* Find Σ h_k t_k, up to a multiple of P. */
static bool weigh_header(const Role *role, PyObject *header, uint128_t *sum) {
  Reader reader;
  if (!open_reader(&reader, header, PIECES, PIECE_BITS)) {
    return false;
  }
  *sum = 0;
  for (int k = 0; k < PIECES; k++) {
    *sum += (uint128_t)role->header_weights[k] * read_word(&reader);
  }
  return true;
}

static PyObject *encrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  double state[MAX_STATES];
  uint64_t pads[MAX_STATES + 1];
  uint128_t check;
  const uint8_t *noise;
  int states = role->states;
  if (!check_arguments(count, 3) || !read_state(role, arguments[0], state) ||
      !read_elements(arguments[1], pads, states, 1) || !weigh_header(role, arguments[2], &check) ||
      !(noise = draw_noise(role, states))) {
    return NULL;
  }
  Writer writer;
  PyObject *payload = open_writer(&writer, states + 1, PAD_BITS);
  if (payload) {
    for (int i = 0; i < states; i++, noise += 4) {
      uint64_t odd = odd_state(state[i] / role->bounds[i], STATE_LIMIT, noise);
      write_word(&writer, multiply(pads[i], odd));
      check += fold((uint128_t)role->weights[i] * odd);
    }
    write_word(&writer, reduce(check + pads[states]));
    close_writer(&writer);
  }
  return payload;
}

static PyObject *evaluate_step(PyObject *self, PyObject *payload) {
  return multiply_columns((Role *)self, payload, 1);
}

static PyObject *decrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  uint64_t inverses[MAX_STATES + 1];
  double inputs[MAX_INPUTS];
  uint128_t expected;
  int states = role->states;
  Reader reader;
  if (!check_arguments(count, 3) || !read_elements(arguments[1], inverses, states, 1) ||
      !weigh_header(role, arguments[2], &expected) ||
      !open_reader(&reader, arguments[0], states * role->inputs + 1, PAD_BITS)) {
    return NULL;
  }
  expected += inverses[states];
  invert_all(inverses, states);
  bool in_field = true;
  for (int j = 0, entry = 0; j < role->inputs; j++) {
    uint128_t total = 0;
    for (int i = 0; i < states; i++, entry++) {
      uint64_t word = read_word(&reader);
      in_field &= word != P;
      /* Each fold leaves one more bit above P at most, and the last still fits in 64. */
      uint64_t unmasked = fold((uint128_t)word * role->factors[entry]);
      uint64_t term = fold((uint128_t)unmasked * inverses[i]);
      total += term;
      expected += fold((uint128_t)term * role->weights[entry]);
    }
    inputs[j] = (double)signed_element(total) / role->scale;
  }
  if ((reduce(expected) != read_word(&reader)) | !in_field) {
    PyErr_SetString(failed_check, "an answer fails the check");
    return NULL;
  }
  return list_of_floats(inputs, role->inputs);
}

static PyObject *encryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("encrypt", encrypt_step, METH_FASTCALL);
  int states;
  PyObject *bounds, *weights, *header_weights, *random;
  if (!PyArg_ParseTuple(arguments, "iSSSO", &states, &bounds, &weights, &header_weights, &random)) {
    return NULL;
  }
  Role *role = new_role(states, 1, random);
  bool complete = role && copy_bounds(role, bounds) &&
                  (role->weights = copy_table(weights, states)) &&
                  (role->header_weights = copy_table(header_weights, PIECES));
  return bind_role(role, complete, &step);
}

static PyObject *evaluator(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("evaluate", evaluate_step, METH_O);
  return new_evaluator(arguments, &step);
}

static PyObject *decryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("decrypt", decrypt_step, METH_FASTCALL);
  int states, inputs;
  PyObject *inverse_masks, *weights, *header_weights;
  double scale;
  if (!PyArg_ParseTuple(arguments, "iiSSSd", &states, &inputs, &inverse_masks, &weights,
                        &header_weights, &scale) ||
      !(failed_check || (failed_check = error_type("FailedCheck")))) {
    return NULL;
  }
  Role *role = new_role(states, inputs, NULL);
  bool complete = role && (role->factors = copy_table(inverse_masks, states * inputs)) &&
                  (role->weights = copy_table(weights, states * inputs)) &&
                  (role->header_weights = copy_table(header_weights, PIECES));
  if (complete) {
    role->scale = scale;
  }
  return bind_role(role, complete, &step);
}

PyMethodDef sealed_factories[] = {
    {"sealed_encryptor", encryptor, METH_VARARGS, NULL},
    {"sealed_evaluator", evaluator, METH_VARARGS, NULL},
    {"sealed_decryptor", decryptor, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
