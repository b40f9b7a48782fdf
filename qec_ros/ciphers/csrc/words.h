/* Words on the wire, as in packing.py: most significant bit first, zeros filling the last byte. */

#pragma once

#include "role.h"

typedef unsigned __int128 uint128_t;

typedef struct {
  const uint8_t *next, *end;
  uint128_t held; /* its low `count` bits are still to be read */
  int count, width;
} Reader;

typedef struct {
  uint8_t *next;
  uint128_t held; /* its low `count` bits are still to be written */
  int count, width;
} Writer;

static inline uint64_t big_endian(uint64_t value) {
  return PY_LITTLE_ENDIAN ? __builtin_bswap64(value) : value;
}

/* Start to read `bits` bits in words of `width`, or refuse a wrong length or a stray filling bit.
 * No Python code may run while the reader is in use: it could resize a bytearray. */
static inline bool open_reader(Reader *reader, PyObject *data, Py_ssize_t bits, int width) {
  const char *start;
  if (PyBytes_Check(data)) {
    start = PyBytes_AS_STRING(data);
  } else if (PyByteArray_Check(data)) {
    start = PyByteArray_AS_STRING(data);
  } else {
    PyErr_Format(PyExc_TypeError, "expected bytes, not %s", Py_TYPE(data)->tp_name);
    return false;
  }
  Py_ssize_t size = Py_SIZE(data);
  if (size != (bits + 7) / 8) {
    PyErr_Format(cipher_error, "%zd bytes are not the %zd bits that the words take", size, bits);
    return false;
  }
  *reader = (Reader){(const uint8_t *)start, (const uint8_t *)start + size, 0, 0, width};
  if (reader->end[-1] & ((1 << (8 * size - bits)) - 1)) {
    PyErr_SetString(cipher_error, "the bits after the last word are not zero");
    return false;
  }
  return true;
}

static inline uint64_t read_word(Reader *reader) {
  if (reader->count < reader->width) {
    uint64_t group = 0;
    if (reader->end - reader->next >= 8) {
      memcpy(&group, reader->next, 8);
      group = big_endian(group);
      reader->next += 8;
    } else {
      for (int shift = 56; reader->next < reader->end; shift -= 8) {
        group |= (uint64_t)*reader->next++ << shift;
      }
    }
    reader->held = reader->held << 64 | group;
    reader->count += 64;
  }
  reader->count -= reader->width;
  return (uint64_t)(reader->held >> reader->count) & ((UINT64_C(1) << reader->width) - 1);
}

/* Return a new bytes object, for exactly `bits` bits from write_word, and then close_writer. */
static inline PyObject *open_writer(Writer *writer, Py_ssize_t bits, int width) {
  PyObject *data = PyBytes_FromStringAndSize(NULL, (bits + 7) / 8);
  *writer = (Writer){data ? (uint8_t *)PyBytes_AS_STRING(data) : NULL, 0, 0, width};
  return data;
}

static inline void write_word(Writer *writer, uint64_t word) {
  writer->held = writer->held << writer->width | word;
  writer->count += writer->width;
  if (writer->count >= 64) {
    writer->count -= 64;
    uint64_t group = big_endian((uint64_t)(writer->held >> writer->count));
    memcpy(writer->next, &group, 8);
    writer->next += 8;
  }
}

static inline void close_writer(Writer *writer) {
  uint64_t group = (uint64_t)(writer->held << (64 - writer->count));
  for (int left = writer->count; left > 0; left -= 8, group <<= 8) {
    *writer->next++ = (uint8_t)(group >> 56);
  }
}
