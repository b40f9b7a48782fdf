/* What the compiled ciphers share. The Python files beside this folder are the specification:
 * each function here gives the same bits and the same errors as its twin there. That takes the
 * same floating-point operations in the same order, so compile with -ffp-contract=off. */

#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* One step's numbers live on the stack, so that a role can be called again while it runs. */
#define MAX_STATES 1024
#define MAX_INPUTS 1024

/* One role's constants. Each role uses some; the rest stay zero. */
typedef struct {
  PyObject_HEAD
  int states, inputs, key_bits, word_bits;
  double *bounds;     /* per state: of the state, or for a decryptor of the gain */
  double *offsets;    /* per state */
  double *limits;     /* per state: the size of X_i at the bound */
  double *powers;     /* per entry of the gain */
  uint64_t *factors;  /* per entry of the gain */
  uint64_t *weights;  /* of the check: per state, or for a decryptor per entry of the gain */
  uint64_t *multipliers; /* per entry of the gain */
  uint64_t *header_weights;
  uint64_t prime;     /* of the words' field */
  double scale;
  PyObject *random;   /* a RandomBytes */
  PyObject *pool;     /* bytes read ahead from `random` */
  Py_ssize_t drawn;   /* how many of them are used up */
} Role;

extern PyObject *cipher_error;
extern PyMethodDef quantized_factories[], pad_factories[], sealed_factories[];

/* Functions that return a pointer or a bool give NULL or false with an exception set. */

Role *new_role(int states, int inputs, PyObject *random);

/* Copy `count` native 8-byte numbers out of a bytes object. The role frees the copy. */
void *copy_table(PyObject *table, Py_ssize_t count);

/* If `complete`, return `step` as a function that owns the role. Takes the caller's reference. */
PyObject *bind_role(Role *role, bool complete, PyMethodDef *step);

/* Declare a step, which takes its role as `self`. */
#define STEP(name, function, flags) {name, (PyCFunction)(void (*)(void))function, flags, NULL}

/* Return one of the exceptions in roles.py. */
PyObject *error_type(const char *name);

PyObject *list_of_floats(const double *values, int count);
bool check_range(const char *name, int value, int least, int most);
bool check_arguments(Py_ssize_t count, int expected);

/* Convert a state, and refuse it as roles.check_state does. May run Python code. */
bool read_state(const Role *role, PyObject *sequence, double *state);

/* Return four random bytes for each of `words` words. May run Python code; the bytes stay valid
 * until Python code runs again. */
const uint8_t *draw_noise(Role *role, Py_ssize_t words);

/* As rounding.round_randomly, for a value within ±2^52 and its four random bytes. */
static inline int64_t round_randomly(double value, const uint8_t *noise) {
  uint32_t bits = noise[0] | noise[1] << 8 | noise[2] << 16 | (uint32_t)noise[3] << 24;
  int64_t below = (int64_t)value;
  below -= value < (double)below;
  return below + ((bits + 0.5) * 0x1p-32 < value - (double)below);
}
