/* The twin of field.py. P = 2^61 − 1 is the field of the widest words and of the check word. It
 * needs no division, and so has a path of its own. */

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

static inline uint64_t multiply(uint64_t a, uint64_t b, uint64_t prime) {
  return prime == P ? reduce((uint128_t)a * b) : (uint64_t)((uint128_t)a * b % prime);
}

/* Return a^(2^times) · b mod P. */
static inline uint64_t square_then_multiply(uint64_t a, int times, uint64_t b) {
  while (times--) {
    a = multiply(a, a, P);
  }
  return multiply(a, b, P);
}

/* Return a⁻¹ = a^(prime − 2). P − 2 is 59 ones, then 01, and `onesK` is a^(2^K − 1). */
static inline uint64_t invert(uint64_t a, uint64_t prime) {
  if (prime != P) {
    uint64_t power = 1;
    for (uint64_t exponent = prime - 2; exponent; exponent >>= 1, a = multiply(a, a, prime)) {
      power = exponent & 1 ? multiply(power, a, prime) : power;
    }
    return power;
  }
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
static inline void invert_all(uint64_t *elements, int count, uint64_t prime) {
  uint64_t before[MAX_STATES], product = 1;
  for (int i = 0; i < count; i++) {
    before[i] = product;
    product = multiply(product, elements[i], prime);
  }
  uint64_t inverse = invert(product, prime);
  for (int i = count - 1; i >= 0; i--) {
    uint64_t element = elements[i];
    elements[i] = multiply(inverse, before[i], prime);
    inverse = multiply(inverse, element, prime);
  }
}

/* Return the element that a number stands for, if its size is below the prime. */
static inline uint64_t to_element(int64_t number, uint64_t prime) {
  return (uint64_t)number + (number < 0 ? prime : 0);
}

/* Return the number nearest to zero that stands for an element. */
static inline int64_t to_signed(uint64_t element, uint64_t prime) {
  return (int64_t)element - (int64_t)(element > prime / 2 ? prime : 0);
}

/* Return X_i, for a state as a share of its bound and four random bytes. */
static inline int64_t odd_state(double share, double state_limit, const uint8_t *noise) {
  return 2 * round_randomly((share * state_limit - 1) / 2, noise) + 1;
}

/* Return the bits of `words` words, and of a check word if there is one. */
static inline Py_ssize_t payload_bits(const Role *role, int words, bool has_check) {
  return (Py_ssize_t)words * role->word_bits + has_check * PAD_BITS;
}

static inline uint64_t read_check(Reader *reader) {
  reader->width = PAD_BITS;
  return read_word(reader);
}

static inline void write_check(Writer *writer, uint64_t check) {
  writer->width = PAD_BITS;
  write_word(writer, check);
}

/* Read a number from 1 … prime − 1 for each state, and with `has_check` one from 0 … P − 1. */
static inline bool read_elements(const Role *role, PyObject *data, uint64_t *elements,
                                 bool has_check) {
  Reader reader;
  if (!open_reader(&reader, data, payload_bits(role, role->states, has_check), role->word_bits)) {
    return false;
  }
  bool valid = true;
  for (int i = 0; i < role->states; i++) {
    elements[i] = read_word(&reader);
    valid &= elements[i] && elements[i] < role->prime;
  }
  if (has_check) {
    valid &= (elements[role->states] = read_check(&reader)) != P;
  }
  if (!valid) {
    PyErr_SetString(cipher_error, "a word or key is not a nonzero element of the field");
  }
  return valid;
}

/* Answer a payload of one word for each state. A check word goes back unchanged. */
static inline PyObject *multiply_columns(const Role *role, PyObject *payload, bool has_check) {
  uint64_t elements[MAX_STATES + 1];
  int states = role->states, words = states * role->inputs;
  if (!read_elements(role, payload, elements, has_check)) {
    return NULL;
  }
  Writer writer;
  PyObject *command = open_writer(&writer, payload_bits(role, words, has_check), role->word_bits);
  if (command) {
    for (int row = 0; row < words; row += states) {
      for (int i = 0; i < states; i++) {
        write_word(&writer, multiply(role->factors[row + i], elements[i], role->prime));
      }
    }
    if (has_check) {
      write_check(&writer, elements[states]);
    }
    close_writer(&writer);
  }
  return command;
}

/* As new_role, for words in the field of `prime`. */
static inline Role *new_field_role(int states, int inputs, uint64_t prime, PyObject *random) {
  if (prime < 3 || prime > P) {
    PyErr_SetString(PyExc_ValueError, "the prime must be from 3 to 2^61 - 1");
    return NULL;
  }
  Role *role = new_role(states, inputs, random);
  if (role) {
    role->prime = prime;
    role->word_bits = 64 - __builtin_clzll(prime);
  }
  return role;
}

static inline PyObject *new_evaluator(int states, int inputs, uint64_t prime, PyObject *factors,
                                      PyMethodDef *step) {
  Role *role = new_field_role(states, inputs, prime, NULL);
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
