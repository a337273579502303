// Products with the problem's data, dense or sparse, and the quadratic cost that is made of them.
#pragma once

#include <algorithm>
#include <stdexcept>

#include "kernels.hpp"
#include "products.hpp"
#include "threads.hpp"

namespace riemprox::INSTRUCTION_SET {

// out = factor A x, or with A' if `transposed`. Threads write to different rows, so their number changes no bit.
template <class T>
void multiply(const Dense<T>& a, bool transposed, ConstMatrix<T> x, double factor, Matrix<T> out, int threads) {
    if (a.row_major != transposed) {
        const OwnedMatrix<double> sums(out.rows, out.cols);
        in_parallel(threads, out.rows, tallest_block, [&](Index first, Index count) {
            cross(a.stored.col_range(first, count), x, sums.row_range(first, count));
        });
        assign(sums, out, factor);
    } else {
        const OwnedMatrix<T> weights(x.rows, x.cols);
        assign(x, weights, factor);
        in_parallel(threads, out.rows, tallest_block * lanes<T>, [&](Index first, Index count) {
            combine(a.stored.row_range(first, count), weights, out.row_range(first, count));
        });
    }
}

constexpr int cache_line = 8;  // in doubles

// Calls `entry(column, value)` for the stored entries of one row of a matrix with `cols` columns.
template <class Integer, class Entry>
[[gnu::always_inline]] inline void for_each_entry(Sparse<Integer> a, Index row, Index cols, Entry entry) {
    const Index first = a.row_starts.data()[row];
    const Index last = a.row_starts.data()[row + 1];
    if (first < 0 || last > std::ssize(a.values)) throw std::invalid_argument("A sparse row starts out of range.");
    for (Index k = first; k < last; ++k) {
        const Index column = a.columns.data()[k];
        if (column < 0 || column >= cols) throw std::invalid_argument("A sparse column index is out of range.");
        entry(column, a.values.data()[k]);
    }
}

// In a sparse product, the column indices select rows of a dense matrix. Those rows are packed into Count vectors
// each, so that an entry of A touches one cache line.
template <int Count>
class PackedRows {
  public:
    static constexpr Index width = Count * lanes<double>;

    explicit PackedRows(Index rows) : memory_(width * rows, 1) { set_zero(memory_); }
    double* row(Index i) const { return memory_.column(0) + i * width; }
    static Whole<double> part(int k) { return {k * lanes<double>}; }

  private:
    OwnedMatrix<double> memory_;
};

// Writes a row of A, which has `cols` columns, times the packed matrix and `factor` to `out`.
template <int Count, class Integer>
[[gnu::always_inline]] inline void row_times_packed(const Sparse<Integer>& a, Index row,
                                                    const PackedRows<Count>& packed, Index cols, double factor,
                                                    double* out) {
    Vector<double> sums[Count] = {};
    for_each_entry(a, row, cols, [&](Index column, double value) {
        for (int k = 0; k < Count; ++k) sums[k] += value * PackedRows<Count>::part(k).load(packed.row(column));
    });
    for (int k = 0; k < Count; ++k) PackedRows<Count>::part(k).store(out, factor * sums[k]);
}

// out = factor A x, for as many columns as Count vectors hold.
template <int Count, class Integer>
void gather_rows(const Sparse<Integer>& a, ConstMatrix<double> x, double factor, Matrix<double> out) {
    const PackedRows<Count> packed(x.rows);
    for (Index i = 0; i < x.rows; ++i)
        for (Index j = 0; j < x.cols; ++j) packed.row(i)[j] = x(i, j);
    for (Index row = 0; row < out.rows; ++row) {
        double entries[PackedRows<Count>::width];
        row_times_packed(a, row, packed, x.rows, factor, entries);
        for (Index j = 0; j < out.cols; ++j) out(row, j) = entries[j];
    }
}

// out = factor A'x, likewise.
template <int Count, class Integer>
void scatter_rows(const Sparse<Integer>& a, ConstMatrix<double> x, double factor, Matrix<double> out) {
    const PackedRows<Count> packed(out.rows);
    double weights[PackedRows<Count>::width] = {};
    for (Index row = 0; row < x.rows; ++row) {
        for (Index j = 0; j < x.cols; ++j) weights[j] = factor * x(row, j);
        for_each_entry(a, row, out.rows, [&](Index column, double value) {
            for (int k = 0; k < Count; ++k) {
                const Whole<double> at = PackedRows<Count>::part(k);
                at.store(packed.row(column), at.load(packed.row(column)) + value * at.load(weights));
            }
        });
    }
    for (Index i = 0; i < out.rows; ++i)
        for (Index j = 0; j < out.cols; ++j) out(i, j) = packed.row(i)[j];
}

template <int Count, class Integer>
void multiply_packed(const Sparse<Integer>& a, bool transposed, ConstMatrix<double> x, double factor,
                     Matrix<double> out) {
    transposed ? scatter_rows<Count>(a, x, factor, out) : gather_rows<Count>(a, x, factor, out);
}

// A sparse product for one column, which needs no packing.
template <class Integer>
void multiply_column(const Sparse<Integer>& a, bool transposed, ConstMatrix<double> x, double factor,
                     Matrix<double> out) {
    if (transposed) {
        set_zero(out);
        for (Index row = 0; row < x.rows; ++row) {
            const double weight = factor * x(row, 0);
            for_each_entry(a, row, out.rows, [&](Index column, double value) { out(column, 0) += value * weight; });
        }
    } else {
        for (Index row = 0; row < out.rows; ++row) {
            double sum = 0;
            for_each_entry(a, row, x.rows, [&](Index column, double value) { sum += value * x(column, 0); });
            out(row, 0) = factor * sum;
        }
    }
}

template <class Integer>
void multiply(const Sparse<Integer>& a, bool transposed, ConstMatrix<double> x, double factor, Matrix<double> out,
              int /*threads*/) {
    in_tiles(x.cols, cache_line, [&](Index first, Index count) {
        auto product = multiply_packed<cache_line / lanes<double>, Integer>;
        if (count <= lanes<double>) product = multiply_packed<1, Integer>;
        if (count == 1) product = multiply_column<Integer>;
        product(a, transposed, x.col_range(first, count), factor, out.col_range(first, count));
    });
}

// total += A A', on and above the diagonal; entries just below it may change too. A few rows of A at a time are
// packed as a dense matrix, so the work is that of a dense product times the share of nonzeros.
template <class Integer>
void add_gram_of_rows(const Sparse<Integer>& a, Index cols, Matrix<double> total) {
    constexpr int count = 8;  // enough independent sums to hide the latency of an addition
    using Packed = PackedRows<count>;
    const Packed packed(cols);
    in_tiles(total.rows, Packed::width, [&](Index first, Index height) {
        for (Index i = 0; i < height; ++i)
            for_each_entry(a, first + i, cols, [&](Index column, double value) { packed.row(column)[i] += value; });
        for (Index row = first; row < total.rows; ++row) {
            for (Index i = 0; i < height; i += cache_line) __builtin_prefetch(&total(first + i, row));
            double entries[Packed::width];
            row_times_packed(a, row, packed, cols, 1.0, entries);
            for (Index i = 0; i < height; ++i) total(first + i, row) += entries[i];
        }
        std::fill_n(packed.row(0), cols * Packed::width, 0.0);
    });
}

inline void add_gram_of_rows(const Data& a, Matrix<double> total) {
    if (const auto* narrow = std::get_if<Sparse<std::int32_t>>(&a.entries))
        add_gram_of_rows(*narrow, a.cols, total);
    else if (const auto* wide = std::get_if<Sparse<std::int64_t>>(&a.entries))
        add_gram_of_rows(*wide, a.cols, total);
    else
        throw std::invalid_argument("The data must be sparse.");
}

// Data in single precision, with vectors in double.
inline void multiply(const Dense<float>& a, bool transposed, ConstMatrix<double> x, double factor, Matrix<double> out,
                     int threads) {
    const OwnedMatrix<float> narrow_x(x.rows, x.cols);
    const OwnedMatrix<float> narrow_out(out.rows, out.cols);
    assign(x, narrow_x, factor);
    multiply<float>(a, transposed, narrow_x, 1.0, narrow_out, threads);
    assign(narrow_out, out);
}

inline void multiply(const Data& a, bool transposed, ConstMatrix<double> x, double factor, Matrix<double> out,
                     int threads) {
    std::visit([&](const auto& entries) { multiply(entries, transposed, x, factor, out, threads); }, a.entries);
}

inline void multiply(const Data& a, bool transposed, ConstMatrix<float> x, double factor, Matrix<float> out,
                     int threads) {
    multiply(std::get<Dense<float>>(a.entries), transposed, x, factor, out, threads);
}

// Evaluates a QuadraticCost in the precision T.
template <class T>
class CostFunction {
  public:
    CostFunction(const QuadraticCost& cost, Index p)
        : cost_(cost),
          scores_(cost.symmetric ? 0 : cost.data.rows, p),
          heights_(cost.heights.rows, 1),
          mean_(cost.mean.rows, 1) {
        assign(cost.heights, heights_);
        assign(cost.mean, mean_);
    }

    // Returns f(x), and writes its gradient.
    double evaluate(ConstMatrix<T> x, Matrix<T> gradient, int threads) {
        if (cost_.symmetric) {
            multiply(cost_.data, transpose_is_quicker(), x, 2 * cost_.factor, gradient, threads);
            return inner(x, gradient) / 2;
        }
        multiply(cost_.data, false, x, 1.0, scores_, threads);
        for (Index j = 0; centred() && j < x.cols; ++j)
            add_multiple(-inner(mean_, x.col_range(j, 1)), heights_, scores_.col_range(j, 1));
        multiply(cost_.data, true, scores_, 2 * cost_.factor, gradient, threads);
        for (Index j = 0; centred() && j < x.cols; ++j)
            add_multiple(-2 * cost_.factor * inner(heights_, scores_.col_range(j, 1)), mean_, gradient.col_range(j, 1));
        return cost_.factor * inner(scores_, scores_);
    }

  private:
    bool centred() const { return mean_.rows > 0; }

    // Combining stored columns needs no sums across the lanes of a register.
    bool transpose_is_quicker() const {
        const auto* dense = std::get_if<Dense<T>>(&cost_.data.entries);
        return dense != nullptr && dense->row_major;
    }

    QuadraticCost cost_;
    OwnedMatrix<T> scores_;  // A x
    OwnedMatrix<T> heights_;
    OwnedMatrix<T> mean_;
};

}  // namespace riemprox::INSTRUCTION_SET
