// Vector forms of the BLASFEO kernels in which HPIPM spends most of its time.
//
// CasADi's BLASFEO is built for a generic CPU, and calls its own kernels through the dynamic
// linker, which finds these first. Only our private copy of that library sees them. Where they are
// not found, the result is the same and slower.
//
// A matrix is stored in panels of four rows, each panel column by column. `stride` is the number of
// columns in a panel, and `offset` the row of its panel at which a matrix starts.
#pragma once
#include <blasfeo.h>

#if defined(TARGET_GENERIC) && defined(__AVX2__)

enum { PANEL = 4 };
typedef double quad __attribute__((vector_size(8 * PANEL), aligned(8), may_alias));
#define EACH(i) _Pragma("GCC unroll 4") for (int i = 0; i < PANEL; i++)

static inline double *row_of(double *matrix, int stride, int row) {
  return matrix + (row & -PANEL) * stride + (row & (PANEL - 1));
}

// to = alpha product + beta from. With beta 0, `from` may hold anything.
static inline void blend(double *to, double alpha, quad product, double beta, const double *from) {
  *(quad *)to = beta == 0 ? alpha * product : alpha * product + beta * *(const quad *)from;
}

static inline quad lane_sums(const quad *q) {
  const quad low = (quad){q[0][0], q[1][0], q[0][2], q[1][2]} +
                   (quad){q[0][1], q[1][1], q[0][3], q[1][3]};
  const quad high = (quad){q[2][0], q[3][0], q[2][2], q[3][2]} +
                    (quad){q[2][1], q[3][1], q[2][3], q[3][3]};
  return (quad){low[0], low[1], high[0], high[1]} + (quad){low[2], low[3], high[2], high[3]};
}

static inline quad read_row(const double *row) {
  return (quad){row[0], row[PANEL], row[2 * PANEL], row[3 * PANEL]};
}

// A' x, for four columns of A.
__attribute__((always_inline))
static inline quad transposed_times(int size, int offset, double *A, int stride, const double *x) {
  quad sum = {0}, sums[PANEL] = {{0}};
  A -= offset;
  int k = 0;
  for (; k < size && (offset + k) % PANEL; k++) sum += read_row(A + offset + k) * x[k];
  for (; k + PANEL <= size; k += PANEL)
    EACH(j) sums[j] += ((quad *)row_of(A, stride, offset + k))[j] * *(const quad *)(x + k);
  for (; k < size; k++) sum += read_row(row_of(A, stride, offset + k)) * x[k];
  return sum + lane_sums(sums);
}

// D = alpha A B' + beta C, for a block of four by four.
void kernel_dgemm_nt_4x4_lib4(int size, double *alpha, double *A, double *B, double *beta,
                              double *C, double *D) {
  quad sums[PANEL] = {{0}};
  for (int k = 0; k < size; k++) EACH(j) sums[j] += ((quad *)A)[k] * B[PANEL * k + j];
  const double a = *alpha, b = *beta;
  EACH(j) blend(D + PANEL * j, a, sums[j], b, C + PANEL * j);
}

// D = alpha A B + beta C, for a block of four by four.
void kernel_dgemm_nn_4x4_lib4(int size, double *alpha, double *A, int offset, double *B, int stride,
                              double *beta, double *C, double *D) {
  quad sums[PANEL] = {{0}};
  for (int k = 0; k < size; k++) {
    const double *row = row_of(B, stride, offset + k);
    EACH(j) sums[j] += ((quad *)A)[k] * row[PANEL * j];
  }
  const double a = *alpha, b = *beta;
  EACH(j) blend(D + PANEL * j, a, sums[j], b, C + PANEL * j);
}

// z = alpha A x + beta y, for four rows of A.
void kernel_dgemv_n_4_lib4(int size, double *alpha, double *A, double *x, double *beta, double *y,
                           double *z) {
  quad even = {0}, odd = {0};
  int k = 0;
  for (; k + 2 <= size; k += 2)
    even += ((quad *)A)[k] * x[k], odd += ((quad *)A)[k + 1] * x[k + 1];
  if (k < size) even += ((quad *)A)[k] * x[k];
  blend(z, *alpha, even + odd, *beta, y);
}

// z = alpha A' x + beta y, for four columns of A, which points to its first row.
void kernel_dgemv_t_4_lib4(int size, double *alpha, int offset, double *A, int stride, double *x,
                           double *beta, double *y, double *z) {
  blend(z, *alpha, transposed_times(size, offset, A, stride, x), *beta, y);
}

// z_n += alpha_n A x_n and z_t = alpha_t A' x_t + beta y_t, for up to four columns of A.
void kernel_dgemv_nt_4_vs_lib4(int size, double *alpha_n, double *alpha_t, double *A, int stride,
                               double *x_n, double *x_t, double *beta, double *y_t, double *z_n,
                               double *z_t, int columns) {
  if (size <= 0) return;
  if (columns > PANEL) columns = PANEL;
  const quad product = *alpha_t * transposed_times(size, 0, A, stride, x_t);
  for (int k = 0; k < size; k += PANEL) {
    quad sum = {0};
    for (int j = 0; j < columns; j++) sum += ((quad *)row_of(A, stride, k))[j] * x_n[j];
    sum *= *alpha_n;
    if (k + PANEL <= size) *(quad *)(z_n + k) += sum;
    else for (int i = 0; k + i < size; i++) z_n[k + i] += sum[i];
  }
  for (int j = 0; j < columns; j++) z_t[j] = *beta == 0 ? product[j] : product[j] + *beta * y_t[j];
}

#endif
