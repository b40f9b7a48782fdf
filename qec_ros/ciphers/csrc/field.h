/* The twin of field.py, for P = 2^61 − 1. */

#pragma once

#include "words.h"

#include <math.h>

#define PAD_BITS 61
#define P ((UINT64_C(1) << PAD_BITS) - 1)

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
static inline uint64_t invert(uint64_t a) {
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
static inline void invert_all(uint64_t *elements, int count) {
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

/* Read `nonzero` numbers from 1 … P − 1, and then `free` numbers from 0 … P − 1. */
static inline bool read_elements(PyObject *data, uint64_t *elements, int nonzero, int free) {
  Reader reader;
  if (!open_reader(&reader, data, nonzero + free, PAD_BITS)) {
    return false;
  }
  bool valid = true;
  for (int i = 0; i < nonzero + free; i++) {
    elements[i] = read_word(&reader);
    valid &= elements[i] != P && (elements[i] || i >= nonzero);
  }
  if (!valid) {
    PyErr_SetString(cipher_error, "a word or key is not a nonzero element of the field");
  }
  return valid;
}

/* Return the element X_i, for a state as a share of its bound and four random bytes. */
static inline uint64_t odd_state(double share, int state_limit, const uint8_t *noise) {
  int64_t odd = 2 * round_randomly((share * state_limit - 1) / 2, noise) + 1;
  return reduce(P + (uint64_t)odd);
}

/* Return the number nearest to zero that is the same element as `value`, which is up to P²/2. */
static inline int64_t signed_element(uint128_t value) {
  return (int64_t)reduce(value + P / 2) - (int64_t)(P / 2);
}

/* Answer a payload of one word for each state. The `free` words after them go back unchanged. */
static inline PyObject *multiply_columns(const Role *role, PyObject *payload, int free) {
  uint64_t elements[MAX_STATES + 1];
  int states = role->states, words = states * role->inputs;
  if (!read_elements(payload, elements, states, free)) {
    return NULL;
  }
  Writer writer;
  PyObject *command = open_writer(&writer, words + free, PAD_BITS);
  if (command) {
    for (int row = 0; row < words; row += states) {
      for (int i = 0; i < states; i++) {
        write_word(&writer, multiply(role->factors[row + i], elements[i]));
      }
    }
    if (free) {
      write_word(&writer, elements[states]);
    }
    close_writer(&writer);
  }
  return command;
}

/* Make an evaluator whose arguments are the numbers of states and inputs, and the factors. */
static inline PyObject *new_evaluator(PyObject *arguments, PyMethodDef *step) {
  int states, inputs;
  PyObject *factors;
  if (!PyArg_ParseTuple(arguments, "iiS", &states, &inputs, &factors)) {
    return NULL;
  }
  Role *role = new_role(states, inputs, NULL);
  bool complete = role && (role->factors = copy_table(factors, states * inputs));
  return bind_role(role, complete, step);
}

/* Give a role its state bounds, by which it divides. */
static inline bool copy_bounds(Role *role, PyObject *bounds) {
  if (!(role->bounds = copy_table(bounds, role->states))) {
    return false;
  }
  for (int i = 0; i < role->states; i++) {
    if (!(role->bounds[i] > 0 && isfinite(role->bounds[i]))) {
      PyErr_SetString(PyExc_ValueError, "a bound must be positive and finite");
      return false;
    }
  }
  return true;
}
