/* The twin of sealed.py. */

#include "field.h"

#define PIECES 8
#define PIECE_BITS 52

static PyObject *failed_check;

/* Find Σ h_k t_k, up to a multiple of P. */
static bool weigh_header(const Role *role, PyObject *header, uint128_t *sum) {
  Reader reader;
  if (!open_reader(&reader, header, PIECES * PIECE_BITS, PIECE_BITS)) {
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
      !read_elements(role, arguments[1], pads, true) || !weigh_header(role, arguments[2], &check) ||
      !(noise = draw_noise(role, states))) {
    return NULL;
  }
  Writer writer;
  PyObject *payload = open_writer(&writer, payload_bits(role, states, true), role->word_bits);
  if (payload) {
    for (int i = 0; i < states; i++, noise += 4) {
      int64_t odd = odd_state(state[i] / role->bounds[i], role->limits[i], noise);
      write_word(&writer, multiply(pads[i], to_element(odd, role->prime), role->prime));
      check += fold((uint128_t)role->weights[i] * to_element(odd, P));
    }
    write_check(&writer, reduce(check + pads[states]));
    close_writer(&writer);
  }
  return payload;
}

static PyObject *evaluate_step(PyObject *self, PyObject *payload) {
  return multiply_columns((Role *)self, payload, true);
}

static PyObject *decrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  uint64_t inverses[MAX_STATES + 1];
  double inputs[MAX_INPUTS];
  uint128_t expected;
  int states = role->states;
  uint64_t prime = role->prime;
  Py_ssize_t bits = payload_bits(role, states * role->inputs, true);
  Reader reader;
  if (!check_arguments(count, 3) || !read_elements(role, arguments[1], inverses, true) ||
      !weigh_header(role, arguments[2], &expected) ||
      !open_reader(&reader, arguments[0], bits, role->word_bits)) {
    return NULL;
  }
  expected += inverses[states];
  invert_all(inverses, states, prime);
  bool in_field = true;
  for (int j = 0, entry = 0; j < role->inputs; j++) {
    uint128_t total = 0; /* unsigned, so that a sum that is about to be rejected may wrap */
    for (int i = 0; i < states; i++, entry++) {
      uint64_t word = read_word(&reader);
      in_field &= word < prime;
      uint64_t unmasked = multiply(word, role->factors[entry], prime);
      int64_t term = to_signed(multiply(unmasked, inverses[i], prime), prime);
      total += (uint128_t)((__int128)term * role->multipliers[entry]);
      expected += fold((uint128_t)to_element(term, P) * role->weights[entry]);
    }
    inputs[j] = (double)(__int128)total / role->scale;
  }
  if ((reduce(expected) != read_check(&reader)) | !in_field) {
    PyErr_SetString(failed_check, "an answer fails the check");
    return NULL;
  }
  return list_of_floats(inputs, role->inputs);
}

/* Give a role its limits, which must leave each X_i within the field and within 52 bits. */
static bool copy_limits(Role *role, PyObject *limits) {
  if (!(role->limits = copy_table(limits, role->states))) {
    return false;
  }
  for (int i = 0; i < role->states; i++) {
    if (!(role->limits[i] >= 1 && role->limits[i] <= fmin((double)role->prime / 2, 0x1p52))) {
      PyErr_SetString(PyExc_ValueError, "a state's limit does not fit the field");
      return false;
    }
  }
  return true;
}

static PyObject *encryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("encrypt", encrypt_step, METH_FASTCALL);
  int states;
  unsigned long long prime;
  PyObject *bounds, *limits, *weights, *header_weights, *random;
  if (!PyArg_ParseTuple(arguments, "iKSSSSO", &states, &prime, &bounds, &limits, &weights,
                        &header_weights, &random)) {
    return NULL;
  }
  Role *role = new_field_role(states, 1, prime, random);
  bool complete = role && copy_bounds(role, bounds) && copy_limits(role, limits) &&
                  (role->weights = copy_table(weights, states)) &&
                  (role->header_weights = copy_table(header_weights, PIECES));
  return bind_role(role, complete, &step);
}

static PyObject *evaluator(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("evaluate", evaluate_step, METH_O);
  int states, inputs;
  unsigned long long prime;
  PyObject *masked_gain;
  if (!PyArg_ParseTuple(arguments, "iiKS", &states, &inputs, &prime, &masked_gain)) {
    return NULL;
  }
  return new_evaluator(states, inputs, prime, masked_gain, &step);
}

static PyObject *decryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("decrypt", decrypt_step, METH_FASTCALL);
  int states, inputs;
  unsigned long long prime;
  PyObject *inverse_masks, *multipliers, *weights, *header_weights;
  double scale;
  if (!PyArg_ParseTuple(arguments, "iiKSSSSd", &states, &inputs, &prime, &inverse_masks,
                        &multipliers, &weights, &header_weights, &scale) ||
      !(failed_check || (failed_check = error_type("FailedCheck")))) {
    return NULL;
  }
  Role *role = new_field_role(states, inputs, prime, NULL);
  bool complete = role && (role->factors = copy_table(inverse_masks, states * inputs)) &&
                  (role->multipliers = copy_table(multipliers, states * inputs)) &&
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
