/* The twin of pad.py. */

#include "words.h"

#include <math.h>

#define PAD_BITS 61
#define P ((UINT64_C(1) << PAD_BITS) - 1)
#define SUM_LIMIT ((UINT64_C(1) << 44) - 1)
#define STATE_LIMIT ((1 << 22) - 1)

/* Return a number that is congruent to `value`, and at most P + value / 2^61, as 2^61 ≡ 1. */
static inline uint64_t fold(uint128_t value) {
  return ((uint64_t)value & P) + (uint64_t)(value >> PAD_BITS);
}

/* Return value mod P, for a value up to P². */
static inline uint64_t reduce(uint128_t value) {
  uint64_t folded = fold(value);
  return folded >= P ? folded - P : folded;
}

static inline uint64_t multiply(uint64_t a, uint64_t b) { return reduce((uint128_t)a * b); }

/* Return a^(2^times) · b. */
static inline uint64_t square_then_multiply(uint64_t a, int times, uint64_t b) {
  while (times--) {
    a = multiply(a, a);
  }
  return multiply(a, b);
}

/* Return a⁻¹ = a^(P − 2), where P − 2 is 59 ones, then 01. `onesK` is a^(2^K − 1). */
static uint64_t invert(uint64_t a) {
  uint64_t ones2 = square_then_multiply(a, 1, a);
  uint64_t ones3 = square_then_multiply(ones2, 1, a);
  uint64_t ones6 = square_then_multiply(ones3, 3, ones3);
  uint64_t ones7 = square_then_multiply(ones6, 1, a);
  uint64_t ones14 = square_then_multiply(ones7, 7, ones7);
  uint64_t ones28 = square_then_multiply(ones14, 14, ones14);
  uint64_t ones56 = square_then_multiply(ones28, 28, ones28);
  uint64_t ones59 = square_then_multiply(ones56, 3, ones3);
  return square_then_multiply(ones59, 2, a);
}

/* Invert nonzero elements in place, with one inversion for them all (Montgomery's trick). */
static void invert_all(uint64_t *elements, int count) {
  uint64_t before[MAX_STATES], product = 1;
  for (int i = 0; i < count; i++) {
    before[i] = product;
    product = multiply(product, elements[i]);
  }
  uint64_t inverse = invert(product);
  for (int i = count - 1; i >= 0; i--) {
    uint64_t element = elements[i];
    elements[i] = multiply(inverse, before[i]);
    inverse = multiply(inverse, element);
  }
}

/* Read numbers from 1 … P − 1. */
static bool read_elements(PyObject *data, uint64_t *elements, int count) {
  Reader reader;
  if (!open_reader(&reader, data, count, PAD_BITS)) {
    return false;
  }
  bool valid = true;
  for (int i = 0; i < count; i++) {
    elements[i] = read_word(&reader);
    valid &= elements[i] - 1 < P - 1;
  }
  if (!valid) {
    PyErr_SetString(cipher_error, "a word or key is not a nonzero element of the field");
  }
  return valid;
}

static PyObject *encrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  double state[MAX_STATES];
  uint64_t pads[MAX_STATES];
  const uint8_t *noise;
  if (!check_two_arguments(count) || !read_state(role, arguments[0], state) ||
      !read_elements(arguments[1], pads, role->states) ||
      !(noise = draw_noise(role, role->states))) {
    return NULL;
  }
  Writer writer;
  PyObject *payload = open_writer(&writer, role->states, PAD_BITS);
  if (payload) {
    for (int i = 0; i < role->states; i++, noise += 4) {
      double half = (state[i] / role->bounds[i] * STATE_LIMIT - 1) / 2;
      int64_t odd = 2 * round_randomly(half, noise) + 1;
      write_word(&writer, multiply(pads[i], reduce(P + (uint64_t)odd)));
    }
    close_writer(&writer);
  }
  return payload;
}

static PyObject *evaluate_step(PyObject *self, PyObject *payload) {
  Role *role = (Role *)self;
  uint64_t elements[MAX_STATES];
  int states = role->states, words = states * role->inputs;
  if (!read_elements(payload, elements, states)) {
    return NULL;
  }
  Writer writer;
  PyObject *command = open_writer(&writer, words, PAD_BITS);
  if (command) {
    for (int row = 0; row < words; row += states) {
      for (int i = 0; i < states; i++) {
        write_word(&writer, multiply(role->factors[row + i], elements[i]));
      }
    }
    close_writer(&writer);
  }
  return command;
}

static PyObject *decrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  uint64_t inverses[MAX_STATES];
  double inputs[MAX_INPUTS];
  int states = role->states;
  Reader reader;
  if (!check_two_arguments(count) || !read_elements(arguments[1], inverses, states) ||
      !open_reader(&reader, arguments[0], states * role->inputs, PAD_BITS)) {
    return NULL;
  }
  invert_all(inverses, states);
  bool in_field = true, in_range = true;
  for (int j = 0; j < role->inputs; j++) {
    uint128_t total = SUM_LIMIT;
    for (int i = 0; i < states; i++) {
      uint64_t word = read_word(&reader);
      in_field &= word != P;
      total += fold((uint128_t)inverses[i] * word);
    }
    int64_t sum = (int64_t)reduce(total) - (int64_t)SUM_LIMIT;
    in_range &= sum <= (int64_t)SUM_LIMIT;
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

static bool check_positive(const double *values, int count) {
  for (int i = 0; i < count; i++) {
    if (!(values[i] > 0 && isfinite(values[i]))) {
      PyErr_SetString(PyExc_ValueError, "a bound must be positive and finite");
      return false;
    }
  }
  return true;
}

static PyObject *encryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("encrypt", encrypt_step, METH_FASTCALL);
  int states;
  PyObject *bounds, *random;
  if (!PyArg_ParseTuple(arguments, "iSO", &states, &bounds, &random)) {
    return NULL;
  }
  Role *role = new_role(states, 1, random);
  bool complete =
      role && (role->bounds = copy_table(bounds, states)) && check_positive(role->bounds, states);
  return bind_role(role, complete, &step);
}

static PyObject *evaluator(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("evaluate", evaluate_step, METH_O);
  int states, inputs;
  PyObject *factors;
  if (!PyArg_ParseTuple(arguments, "iiS", &states, &inputs, &factors)) {
    return NULL;
  }
  Role *role = new_role(states, inputs, NULL);
  bool complete = role && (role->factors = copy_table(factors, states * inputs));
  return bind_role(role, complete, &step);
}

static PyObject *decryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("decrypt", decrypt_step, METH_FASTCALL);
  int states, inputs;
  double scale;
  if (!PyArg_ParseTuple(arguments, "iid", &states, &inputs, &scale)) {
    return NULL;
  }
  Role *role = new_role(states, inputs, NULL);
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
