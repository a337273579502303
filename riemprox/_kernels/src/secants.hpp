// Quasi-Newton corrections to proximal steps. Python's `Secants` is the same method.
//
// The residual -D / t of a proximal step plays the part of the gradient, and the lengths t that of the first inverse
// Hessian. A search direction needs few digits, so the pairs are in single precision. To stay within its range, vectors
// are divided by the step's norm and lengths by the first one seen.
#pragma once

#include <cmath>

#include "kernels.hpp"
#include "lbfgs.hpp"

namespace riemprox::INSTRUCTION_SET {

// With the move s = new x - old x, and the change y = (old D - new D) / t:
struct SecantPair {
    double curvature = 0;  // <s, y>
    double energy = 0;     // <y, t y>
    double fall = 0;       // of the objective along s, from the residuals at its two ends
};

class SecantMemory final : public Secants {
  public:
    SecantMemory(Index memory, double overstep, Index n, Index p)
        : pairs_(memory, n, p), vector_(n, p), lengths_(p, 1), overstep_(overstep) {}

    // Writes down a pair, which only counts once it is passed to `keep`.
    template <class T, class AnyStep>
    SecantPair measure(ConstMatrix<T> old_x, const AnyStep& before, ConstMatrix<T> new_x, const AnyStep& after) {
        set_lengths(after.lengths);
        const T gain = static_cast<T>(1 / norm_or_one(before));
        SecantPair pair;
        for (Index j = 0; j < old_x.cols; ++j) {
            float* moves = pairs_.next_move().column(j);
            float* changes = pairs_.next_change().column(j);
            const T weight = 1 / lengths_(j, 0);
            const T* old_direction = before.direction.column(j);
            const T* new_direction = after.direction.column(j);
            Vector<T> curvature{};
            Vector<T> energy{};
            Vector<T> ahead{};
            for_each_vector<T>(old_x.rows, [&](auto at) {
                const Vector<T> move = gain * (at.load(new_x.column(j)) - at.load(old_x.column(j)));
                const Vector<T> direction = at.load(new_direction);
                const Vector<T> drop = gain * (at.load(old_direction) - direction);
                curvature += drop * move;
                energy += drop * drop;
                ahead += gain * direction * move;
                at.store(moves, move);
                at.store(changes, weight * drop);
            });
            pair.curvature += weight * sum_of_lanes<T>(curvature);
            pair.energy += weight * sum_of_lanes<T>(energy);
            pair.fall += weight * sum_of_lanes<T>(ahead + curvature / 2);
        }
        return pair;
    }

    // A pair without positive curvature is no use, and is a sign that the oldest is out of date.
    void keep(const SecantPair& pair) {
        if (pair.curvature > 0 && pair.energy > 0) {
            pairs_.keep_next(pair.curvature);
            stretch_ = std::max(overstep_ * pair.curvature / pair.energy, 1.0);
        } else {
            pairs_.drop_oldest();
        }
    }

    // Writes what to add to the step's target, within its support, for a quasi-Newton step. Returns its norm.
    template <class T, class AnyStep>
    double write_correction(const AnyStep& step, Matrix<T> out) {
        set_lengths(step.lengths);
        const double size = norm_or_one(step);
        for (Index j = 0; j < out.cols; ++j)
            assign(step.direction.col_range(j, 1), vector_.col_range(j, 1), 1 / (size * lengths_(j, 0)));
        for (Index j = 0; j < out.cols; ++j) lengths_(j, 0) *= static_cast<float>(stretch_);
        pairs_.apply_inverse(vector_, [lengths = lengths_.column(0)](auto /*at*/, Index j) { return lengths[j]; });

        const T scale = static_cast<T>(size);
        double square = 0;
        for (Index j = 0; j < out.cols; ++j) {
            const float* quasi_newton = vector_.column(j);
            const T* direction = step.direction.column(j);
            const T* target = step.target.column(j);
            square += sum_down<T>(out.rows, [&](auto at) {
                const Vector<T> extra = scale * at.load(quasi_newton) - at.load(direction);
                const Vector<T> entries = at.load(target) != 0 ? extra : Vector<T>{};
                at.store(out.column(j), entries);
                return entries * entries;
            });
        }
        return std::sqrt(square);
    }

    void learn(ConstMatrix<double> old_x, const ConstStep& before, ConstMatrix<double> new_x,
               const ConstStep& after) override {
        keep(measure(old_x, before, new_x, after));
    }
    void correction(const ConstStep& step, Matrix<double> out) override { write_correction(step, out); }
    void forget() override { pairs_.clear(); }

  private:
    template <class AnyStep>
    static double norm_or_one(const AnyStep& step) {
        return step.sums.square > 0 ? std::sqrt(step.sums.square) : 1.0;
    }

    void set_lengths(ConstMatrix<double> lengths) {
        if (unit_ == 0) unit_ = lengths(0, 0);
        for (Index j = 0; j < lengths.cols; ++j) lengths_(j, 0) = static_cast<float>(lengths(0, j) / unit_);
    }

    Lbfgs<float> pairs_;
    OwnedMatrix<float> vector_;
    OwnedMatrix<float> lengths_;  // of the step at hand, over `unit_`
    double unit_ = 0;
    double overstep_;
    double stretch_ = 1;  // the first inverse Hessian is this multiple of the lengths
};

}  // namespace riemprox::INSTRUCTION_SET
