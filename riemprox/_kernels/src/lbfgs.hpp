// Limited-memory BFGS: Nocedal (1980), "Updating Quasi-Newton Matrices with Limited Storage".
#pragma once

#include "entrywise.hpp"

namespace riemprox::INSTRUCTION_SET {

// The last few moves, and how each changed the gradient. Both are matrices of one shape.
template <class T>
class Lbfgs {
  public:
    Lbfgs(Index memory, Index rows, Index cols)
        : slots_(memory + 1),
          cols_(cols),
          pairs_(rows, 2 * slots_ * cols),
          curvatures_(slots_, 1),
          shares_(slots_, 1) {}

    // A pair is written here first, since only then is it known whether it is worth keeping.
    Matrix<T> next_move() const { return move(-1); }
    Matrix<T> next_change() const { return change(-1); }

    // `curvature` is the inner product of the two, and must be positive.
    void keep_next(double curvature) {
        newest_ = slot(-1);
        curvatures_(newest_, 0) = curvature;
        count_ = std::min(count_ + 1, slots_ - 1);
    }
    void drop_oldest() { count_ = std::max<Index>(count_ - 1, 0); }
    void clear() { count_ = 0; }

    // v = H v, by the two-loop recursion. H is the inverse Hessian that the pairs make of a diagonal one, whose entries
    // in column j are `initial(at, j)`.
    template <class Diagonal>
    void apply_inverse(Matrix<T> v, Diagonal initial) {
        const auto one = [](auto /*at*/, Index /*j*/) { return T{1}; };
        if (count_ == 0) {
            update(v, 0, v, initial, v);
            return;
        }
        const Index oldest = count_ - 1;
        double product = inner(v, move(0));
        for (Index age = 0; age <= oldest; ++age) {
            const double share = shares_(age, 0) = product / curvature(age);
            product = age < oldest ? update(v, -share, change(age), one, move(age + 1))
                                   : update(v, -share, change(age), initial, change(age));
        }
        for (Index age = oldest; age > 0; --age)
            product = update(v, shares_(age, 0) - product / curvature(age), move(age), one, change(age - 1));
        add_multiple(shares_(0, 0) - product / curvature(0), move(0), v);
    }

  private:
    Index slot(Index age) const { return (newest_ - age + slots_) % slots_; }
    Matrix<T> move(Index age) const { return pairs_.col_range(2 * slot(age) * cols_, cols_); }
    Matrix<T> change(Index age) const { return pairs_.col_range((2 * slot(age) + 1) * cols_, cols_); }
    double curvature(Index age) const { return curvatures_(slot(age), 0); }

    // v = scale (v + share added). Returns <v, probe>, which the next update needs, from the same pass.
    template <class Diagonal>
    static double update(Matrix<T> v, double share, ConstMatrix<T> added, Diagonal scale, ConstMatrix<T> probe) {
        const T factor = static_cast<T>(share);
        double product = 0;
        for (Index j = 0; j < v.cols; ++j) {
            product += sum_down<T>(v.rows, [&](auto at) {
                const Vector<T> entries = scale(at, j) * (at.load(v.column(j)) + factor * at.load(added.column(j)));
                at.store(v.column(j), entries);
                return entries * at.load(probe.column(j));
            });
        }
        return product;
    }

    Index slots_;
    Index cols_;
    Index newest_ = 0;
    Index count_ = 0;
    OwnedMatrix<T> pairs_;
    OwnedMatrix<double> curvatures_;
    OwnedMatrix<double> shares_;
};

}  // namespace riemprox::INSTRUCTION_SET
