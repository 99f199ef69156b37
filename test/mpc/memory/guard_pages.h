// Ends each block from `calloc` at a page that cannot be touched, and starts it after a canary.
// The sanitisers see only our own code; this also stops a library that overruns our blocks.
#pragma once
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { GUARD_BYTES = 1 << 20, CANARY = 0xa5 };

// The mapping is a page that holds its length, the canary, the block, and the guard.
static inline void *guarded_calloc(size_t count, size_t each) {
  const size_t page = getpagesize(), size = count * each;
  const size_t length = (size / page + 2) * page;
  char *start = mmap(NULL, length + GUARD_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED || mprotect(start, length, PROT_READ | PROT_WRITE)) abort();
  memset(start, CANARY, length - size);
  memcpy(start, &length, sizeof length);
  return start + length - size;
}

static inline void guarded_free(void *block) {
  if (!block) return;
  const size_t page = getpagesize();
  unsigned char *start = (unsigned char *)((((size_t)block - 1) / page - 1) * page);
  size_t length;
  memcpy(&length, start, sizeof length);
  for (unsigned char *byte = start + sizeof length; byte < (unsigned char *)block; byte++)
    if (*byte != CANARY) abort();
  munmap(start, length + GUARD_BYTES);
}

#define calloc guarded_calloc
#define free guarded_free
