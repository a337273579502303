// The Newton system of the subproblem's dual, for a symmetric p x p matrix M:
//
//     sym(X' (S * (X M))) + shift M = R.
//
// S is n x p and not negative, and * is the product of entries. The unknowns are the entries (i, j) of M with i <= j,
// and those of one j form a group. Two unknowns are coupled only if they share an index. So between a group j and an
// earlier group m, only the unknowns (0, j) to (m, j) take part, and that block of the matrix is a square of side
// m + 1. Cholesky's factor has the same blocks, which saves three fifths of the work of a dense one.
#pragma once

#include <cmath>
#include <numbers>
#include <vector>

#include "kernels.hpp"
#include "products.hpp"

namespace riemprox::INSTRUCTION_SET {

// The upper triangle of X' diag(weights) X, from only the rows whose weight is not zero.
inline void weighted_gram(ConstMatrix<double> x, const double* weights, Matrix<double> out) {
    constexpr Index batch = 256;
    const OwnedMatrix<double> gathered(batch, x.cols);
    set_zero(out);
    for (Index next = 0; next < x.rows;) {
        Index rows[batch];
        double roots[batch];
        Index count = 0;
        for (; next < x.rows && count < batch; ++next) {
            rows[count] = next;
            roots[count] = weights[next];
            count += weights[next] != 0 ? 1 : 0;
        }
        for (Index k = 0; k < count; ++k) roots[k] = std::sqrt(roots[k]);
        for (Index j = 0; j < x.cols; ++j)
            for (Index k = 0; k < count; ++k) gathered(k, j) = roots[k] * x(rows[k], j);
        add_upper_gram(gathered.row_range(0, count), out);
    }
}

class BlockCholesky final : public NewtonSystem {
  public:
    BlockCholesky(ConstMatrix<double> x, ConstMatrix<double> scaling, double shift) : p_(x.cols) {
        Index size = 0;
        for (Index m = 0; m < p_; ++m) size += stack_stride(m) * (m + 1);
        memory_ = OwnedMatrix<double>(size, 1);
        set_zero(memory_);
        double* next = memory_.column(0);
        for (Index m = 0; m < p_; ++m) {
            stacks_.emplace_back(next, (p_ - m) * height(m), m + 1, stack_stride(m));
            next += stack_stride(m) * (m + 1);
        }
        assemble(x, scaling, shift);
    }

    // Replaces the matrix by its lower factor L. False if it is not positive definite.
    bool factor() {
        const OwnedMatrix<double> room(p_, p_);
        for (Index m = 0; m < p_; ++m) {
            if (!factor_stack(m, room)) return false;
            // Eliminates group m: block(j, l) -= block(j, m) block(l, m)'.
            const Matrix<double> weights = room.row_range(0, m + 1).col_range(0, m + 1);
            for (Index l = m + 1; l < p_; ++l) {
                const ConstMatrix<double> right = block(l, m);
                for (Index k = 0; k <= m; ++k)
                    for (Index i = 0; i <= m; ++i) weights(i, k) = -right(k, i);
                for (Index j = l; j < p_; ++j)
                    combine(block(j, m), weights, block(j, l).row_range(0, height(m)).col_range(0, m + 1), true);
            }
        }
        return true;
    }

    void solve(ConstMatrix<double> right_side, Matrix<double> out) const override {
        const OwnedMatrix<double> y(height(p_ - 1), p_);  // column j is group j
        set_zero(y);
        for (Index j = 0; j < p_; ++j)
            for (Index i = 0; i <= j; ++i) y(i, j) = right_side(i, j) / basis_entry(i, j);
        solve_with_factor(y);
        solve_with_transpose(y);
        for (Index j = 0; j < p_; ++j)
            for (Index i = 0; i <= j; ++i) out(i, j) = out(j, i) = y(i, j) * basis_entry(i, j);
    }

  private:
    // The unknowns are coordinates in an orthonormal basis of the symmetric matrices, whose entries are these.
    static double basis_entry(Index i, Index j) { return i == j ? 1 : std::numbers::sqrt2 / 2; }

    // A block's m + 1 rows are padded with zeros to whole vectors.
    static Index height(Index m) { return (m / lanes<double> + 1) * lanes<double>; }

    // The blocks (m, m) to (p - 1, m), one below the other.
    Matrix<double> stack(Index m) const { return stacks_[static_cast<std::size_t>(m)]; }
    Index stack_stride(Index m) const { return column_spacing<double>((p_ - m) * height(m)); }
    Matrix<double> block(Index j, Index m) const { return stack(m).row_range((j - m) * height(m), height(m)); }

    // Column j of the system is X' diag(S_j) X times column j of M. So that couples the unknowns with the index j.
    void assemble(ConstMatrix<double> x, ConstMatrix<double> scaling, double shift) {
        const OwnedMatrix<double> gram(p_, p_);
        for (Index j = 0; j < p_; ++j) {
            weighted_gram(x, scaling.column(j), gram);
            for (Index i = 0; i < p_; ++i)
                for (Index k = 0; k <= i; ++k)
                    block(std::max(i, j), std::max(k, j))(std::min(i, j), std::min(k, j)) +=
                        basis_entry(i, j) * basis_entry(k, j) * gram(k, i);
            for (Index i = 0; i <= j; ++i) block(j, j)(i, i) += shift;
        }
    }

    // Cholesky's method on the columns of group m, once all earlier groups are eliminated.
    bool factor_stack(Index m, Matrix<double> room) {
        const Matrix<double> columns = stack(m);
        for (Index k = 0; k <= m; ++k) {
            const Matrix<double> column = columns.col_range(k, 1);
            for (Index i = 0; i < k; ++i) room(i, 0) = -columns(k, i);
            combine(columns.col_range(0, k), room.row_range(0, k).col_range(0, 1), column, true);
            if (!(column(k, 0) > 0)) return false;
            assign(column, column, 1 / std::sqrt(column(k, 0)));
            set_zero(column.row_range(0, k));
        }
        return true;
    }

    // y = L^-1 y
    void solve_with_factor(Matrix<double> y) const {
        const OwnedMatrix<double> room(p_ * y.rows, 1);
        for (Index m = 0; m < p_; ++m) {
            const ConstMatrix<double> diagonal = block(m, m);
            for (Index k = 0; k <= m; ++k) {
                y(k, m) /= diagonal(k, k);
                for (Index i = k + 1; i <= m; ++i) y(i, m) -= diagonal(i, k) * y(k, m);
            }
            const Matrix<double> later = y.row_range(0, height(m)).col_range(m + 1, p_ - m - 1);
            const Index length = later.rows * later.cols;
            combine(stack(m).row_range(height(m), length), y.col_range(m, 1).row_range(0, m + 1),
                    room.row_range(0, length));
            add_multiple(-1, ConstMatrix<double>{room.column(0), later.rows, later.cols, later.rows}, later);
        }
    }

    // y = L'^-1 y
    void solve_with_transpose(Matrix<double> y) const {
        const OwnedMatrix<double> room(p_ * y.rows, 1);
        for (Index m = p_ - 1; m >= 0; --m) {
            const Matrix<double> later = y.row_range(0, height(m)).col_range(m + 1, p_ - m - 1);
            const Index length = later.rows * later.cols;
            assign(later, Matrix<double>(room.column(0), later.rows, later.cols, later.rows), -1);
            add_cross(stack(m).row_range(height(m), length), room.row_range(0, length), y.col_range(m, 1));
            const ConstMatrix<double> diagonal = block(m, m);
            for (Index k = m; k >= 0; --k)
                y(k, m) = (y(k, m) - dot(diagonal.column(k) + k + 1, y.column(m) + k + 1, m - k)) / diagonal(k, k);
        }
    }

    Index p_;
    OwnedMatrix<double> memory_;
    std::vector<Matrix<double>> stacks_;
};

}  // namespace riemprox::INSTRUCTION_SET
