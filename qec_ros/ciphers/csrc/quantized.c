/* The twin of quantized.py.
 *
 * Whether a word lies above or below 1 is a coin toss, which a processor cannot predict. So each
 * choice that the Python makes with `if` is made here by indexing a pair. */

#include "words.h"

#include <math.h>

#define MAX_KEY_BITS 32
#define MAX_WORD_BITS 48

/* As beta.betas. */
static bool read_betas(const Role *role, PyObject *key, double *betas) {
  Reader reader;
  if (!open_reader(&reader, key, role->states * role->key_bits, role->key_bits)) {
    return false;
  }
  int64_t half = INT64_C(1) << (role->key_bits - 1);
  for (int i = 0; i < role->states; i++) {
    int64_t word = (int64_t)read_word(&reader);
    double offset = role->offsets[i];
    double pair[] = {(double)(word - 2 * half) - offset, (double)(word + 1) + offset};
    betas[i] = pair[word < half];
  }
  return true;
}

/* Write Q(v) of each v, given as ln v. Overwrites `logs`, and returns the noise that is left. */
static inline const uint8_t *write_logs(Writer *writer, double *logs, int count,
                                        const uint8_t *noise) {
  double one = (double)(INT64_C(1) << (writer->width - 1)), top = 2 * one - 1;
  for (int i = 0; i < count; i++) {
    double grown = exp(fabs(logs[i]));
    double pair[] = {2 - grown, grown};
    logs[i] = pair[logs[i] > 0] * one;
  }
  for (int i = 0; i < count; i++, noise += 4) {
    /* Clamping before the rounding gives the same word as after it, and keeps the cast defined. */
    double level = logs[i] > 0 ? logs[i] : 0;
    write_word(writer, (uint64_t)round_randomly(level < top ? level : top, noise));
  }
  return noise;
}

/* Read ln g⁻¹ of each word. */
static inline void read_logs(Reader *reader, double *logs, int count) {
  static const double signs[] = {-1, 1};
  double step = 1 / (double)(INT64_C(1) << (reader->width - 1));
  for (int i = 0; i < count; i++) {
    logs[i] = (double)(int64_t)read_word(reader) * step;
  }
  for (int i = 0; i < count; i++) {
    double pair[] = {2 - logs[i], logs[i]};
    bool above = logs[i] > 1;
    logs[i] = signs[above] * log(pair[above]);
  }
}

static PyObject *encrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  double state[MAX_STATES], betas[MAX_STATES];
  const uint8_t *noise;
  if (!check_arguments(count, 2) || !read_state(role, arguments[0], state) ||
      !read_betas(role, arguments[1], betas) || !(noise = draw_noise(role, role->states))) {
    return NULL;
  }
  Writer writer;
  PyObject *payload = open_writer(&writer, role->states * role->word_bits, role->word_bits);
  if (payload) {
    for (int i = 0; i < role->states; i++) {
      state[i] /= betas[i];
    }
    write_logs(&writer, state, role->states, noise);
    close_writer(&writer);
  }
  return payload;
}

static PyObject *evaluate_step(PyObject *self, PyObject *payload) {
  Role *role = (Role *)self;
  double logs[MAX_STATES], raised[MAX_STATES];
  int states = role->states, words = states * role->inputs;
  Reader reader;
  if (!open_reader(&reader, payload, states * role->word_bits, role->word_bits)) {
    return NULL;
  }
  read_logs(&reader, logs, states);
  const uint8_t *noise = draw_noise(role, words);
  if (!noise) {
    return NULL;
  }
  Writer writer;
  PyObject *command = open_writer(&writer, words * role->word_bits, role->word_bits);
  if (command) {
    for (int row = 0; row < words; row += states) {
      for (int i = 0; i < states; i++) {
        raised[i] = role->powers[row + i] * logs[i];
      }
      noise = write_logs(&writer, raised, states, noise);
    }
    close_writer(&writer);
  }
  return command;
}

static PyObject *decrypt_step(PyObject *self, PyObject *const *arguments, Py_ssize_t count) {
  Role *role = (Role *)self;
  double weights[MAX_STATES], logs[MAX_STATES], inputs[MAX_INPUTS];
  int states = role->states;
  Reader reader;
  if (!check_arguments(count, 2) || !read_betas(role, arguments[1], weights) ||
      !open_reader(&reader, arguments[0], states * role->inputs * role->word_bits,
                   role->word_bits)) {
    return NULL;
  }
  for (int i = 0; i < states; i++) {
    weights[i] *= role->bounds[i];
  }
  for (int j = 0; j < role->inputs; j++) {
    read_logs(&reader, logs, states);
    double sum = 0;
    for (int i = 0; i < states; i++) {
      sum += weights[i] * logs[i];
    }
    inputs[j] = sum;
  }
  return list_of_floats(inputs, role->inputs);
}

static bool set_widths(Role *role, int key_bits, int word_bits) {
  role->key_bits = key_bits;
  role->word_bits = word_bits;
  return check_range("key_bits", key_bits, 1, MAX_KEY_BITS) &&
         check_range("word_bits", word_bits, 2, MAX_WORD_BITS);
}

static PyObject *encryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("encrypt", encrypt_step, METH_FASTCALL);
  int states, key_bits, word_bits;
  PyObject *bounds, *offsets, *random;
  if (!PyArg_ParseTuple(arguments, "iiiSSO", &states, &key_bits, &word_bits, &bounds, &offsets,
                        &random)) {
    return NULL;
  }
  Role *role = new_role(states, 1, random);
  bool complete = role && set_widths(role, key_bits, word_bits) &&
                  (role->bounds = copy_table(bounds, states)) &&
                  (role->offsets = copy_table(offsets, states));
  return bind_role(role, complete, &step);
}

static PyObject *evaluator(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("evaluate", evaluate_step, METH_O);
  int states, inputs, word_bits;
  PyObject *powers, *random;
  if (!PyArg_ParseTuple(arguments, "iiiSO", &states, &inputs, &word_bits, &powers, &random)) {
    return NULL;
  }
  Role *role = new_role(states, inputs, random);
  bool complete = role && set_widths(role, 1, word_bits) &&
                  (role->powers = copy_table(powers, states * inputs));
  return bind_role(role, complete, &step);
}

static PyObject *decryptor(PyObject *Py_UNUSED(module), PyObject *arguments) {
  static PyMethodDef step = STEP("decrypt", decrypt_step, METH_FASTCALL);
  int states, inputs, key_bits, word_bits;
  PyObject *bounds, *offsets;
  if (!PyArg_ParseTuple(arguments, "iiiiSS", &states, &inputs, &key_bits, &word_bits, &bounds,
                        &offsets)) {
    return NULL;
  }
  Role *role = new_role(states, inputs, NULL);
  bool complete = role && set_widths(role, key_bits, word_bits) &&
                  (role->bounds = copy_table(bounds, states)) &&
                  (role->offsets = copy_table(offsets, states));
  return bind_role(role, complete, &step);
}

PyMethodDef quantized_factories[] = {
    {"quantized_encryptor", encryptor, METH_VARARGS, NULL},
    {"quantized_evaluator", evaluator, METH_VARARGS, NULL},
    {"quantized_decryptor", decryptor, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
