// An inexact proximal step: L-BFGS on the subproblem's negated dual, a convex function of the multiplier.
//
// A good guess needs one to three evaluations. Newton's method, in newton.hpp, is for steps that must be exact.
#pragma once

#include <limits>

#include "lbfgs.hpp"
#include "shrinkage.hpp"

namespace riemprox::INSTRUCTION_SET {

// A diagonal of at least `floor` that dominates -multiplier, by Gershgorin's theorem on the matrix with its diagonal
// scaled to one. `out` is 1 x p.
inline void curvature_bound(ConstMatrix<double> multiplier, double floor, Matrix<double> out) {
    const Index p = multiplier.cols;
    const OwnedMatrix<double> inverse_roots(p, 1);
    for (Index j = 0; j < p; ++j) {
        out(0, j) = std::max(-multiplier(j, j), floor);
        inverse_roots(j, 0) = 1 / std::sqrt(out(0, j));
    }
    for (Index j = 0; j < p; ++j) {
        double sum = 0;
        for (Index i = 0; i < p; ++i) sum += std::abs(multiplier(i, j)) * inverse_roots(i, 0);
        out(0, j) = std::max(sum / inverse_roots(j, 0), out(0, j));
    }
}

template <class T>
class InexactStep {
  public:
    InexactStep(const Penalty& penalty, Index p)
        : penalty_(penalty), pairs_(memory, p, p), preconditioner_(p, p), move_(p, p), last_gap_(p, p) {
        set_zero(preconditioner_);
    }

    // The multiplier that would have closed the gap of `step`, which is a better guess for the next one.
    void guess_after(const Step<T>& step, Matrix<double> out) const {
        for (Index j = 0; j < out.cols; ++j)
            for (Index i = 0; i < out.rows; ++i)
                out(i, j) = step.multiplier(i, j) - preconditioner_(i, j) * step.gap(i, j);
    }

    // `step.multiplier` holds a guess on entry.
    StepOutcome solve(ConstMatrix<T> x, ConstMatrix<T> gradient, const StepRule& rule, Step<T>& step) {
        set_lengths(rule, step);
        pairs_.clear();
        stretch_ = 1;
        ++preconditioner_age_;
        for (Index evaluations = 1;; ++evaluations) {
            step.sums = evaluate_dual(penalty_, {x, gradient, step.lengths, step.multiplier}, step.direction,
                                      step.target, step.gap);
            if (!std::isfinite(step.sums.square)) return {std::nullopt, evaluations};
            if (is_tangent_enough(step, rule.slack))
                return {step.sums.linear + step.sums.energy / 2 - inner(step.multiplier, step.gap), evaluations};
            if (evaluations == most_evaluations) return {std::nullopt, evaluations};

            if (evaluations == 1) {
                if (preconditioner_age_ >= preconditioner_life) find_preconditioner(x, step);
            } else if (went_back(step)) {
                continue;
            } else {
                learn(step.gap);
            }
            move_on(step);
        }
    }

  private:
    static constexpr Index memory = 6;
    // A dual that takes more evaluations is ill-conditioned, and is left to Newton's method.
    static constexpr Index most_evaluations = 40;
    // The supports change slowly, so one preconditioner serves this many steps.
    static constexpr Index preconditioner_life = 6;
    // Two columns with disjoint supports would get an infinite step. They count as overlapping by this share.
    static constexpr double least_overlap = 0.01;
    // A move has overshot if its slope has turned to this share of the first: the curvature condition of Wolfe.
    static constexpr double overshoot = 0.8;
    // The slope is only piecewise linear, so interpolation may shorten a move to no less than this share.
    static constexpr double deepest_cut = 0.1;

    void set_lengths(const StepRule& rule, const Step<T>& step) const {
        const Matrix<double> lengths = step.lengths;
        curvature_bound(step.multiplier, rule.floor, lengths);
        double shortest = std::numeric_limits<double>::infinity();
        for (Index j = 0; j < lengths.cols; ++j) {
            lengths(0, j) = rule.scale / (lengths(0, j) + rule.offset);
            shortest = std::min(shortest, lengths(0, j));
        }
        // The prox of a row's norm takes one length for the whole row.
        for (Index j = 0; penalty_.by_rows && j < lengths.cols; ++j) lengths(0, j) = shortest;
    }

    static bool is_tangent_enough(const Step<T>& step, double slack) {
        constexpr double epsilon = std::numeric_limits<T>::epsilon();
        const double rounding = 2 * static_cast<double>(step.gap.cols) * epsilon * epsilon;
        return inner(step.gap, step.gap) <= slack * slack * step.sums.square + rounding;
    }

    // The inverse of the diagonal of the dual's Hessian. It comes from the overlaps: the sums of X_ki^2 over the rows
    // k in the support of column j.
    void find_preconditioner(ConstMatrix<T> x, const Step<T>& step) {
        const Index p = x.cols;
        const OwnedMatrix<T> squares(shrinkage_tile<T>, p);
        const OwnedMatrix<T> support(shrinkage_tile<T>, p);
        const OwnedMatrix<double> overlaps(p, p);
        set_zero(overlaps);
        in_tiles(x.rows, shrinkage_tile<T>, [&](Index first, Index count) {
            for (Index j = 0; j < p; ++j) {
                for_each_vector<T>(count, [&](auto at) {
                    const Vector<T> entries = at.load(x.column(j) + first);
                    const auto in_support = at.load(step.target.column(j) + first) != 0;
                    at.store(squares.column(j), entries * entries);
                    at.store(support.column(j), in_support ? broadcast<T>(1) : broadcast<T>(0));
                });
            }
            add_cross(squares.row_range(0, count), support.row_range(0, count), overlaps);
        });
        const auto curvature = [&](Index i, Index j) { return (overlaps(i, j) + least_overlap) * step.lengths(0, j); };
        for (Index j = 0; j < p; ++j)
            for (Index i = 0; i <= j; ++i)
                preconditioner_(i, j) = preconditioner_(j, i) = 2 / (curvature(i, j) + curvature(j, i));
        preconditioner_age_ = 0;
    }

    // If the last move overshot, goes back to where its slope would vanish.
    bool went_back(const Step<T>& step) {
        const double before = inner(last_gap_, move_);
        const double after = inner(step.gap, move_);
        if (!(after > -overshoot * before)) return false;
        const double share = std::max(before / (before - after), deepest_cut);
        add_multiple(share - 1, move_, step.multiplier);
        assign(move_, move_, share);
        return true;
    }

    void learn(ConstMatrix<double> gap) {
        const Matrix<double> change = pairs_.next_change();
        assign(gap, change);
        add_multiple(-1, last_gap_, change);
        const double curvature = inner(move_, change);
        if (!(curvature > 0)) return;
        assign(move_, pairs_.next_move());
        pairs_.keep_next(curvature);
        double energy = 0;
        for (Index j = 0; j < gap.cols; ++j)
            for (Index i = 0; i < gap.rows; ++i) energy += change(i, j) * preconditioner_(i, j) * change(i, j);
        stretch_ = curvature / energy;
    }

    void move_on(const Step<T>& step) {
        assign(step.gap, last_gap_);
        assign(step.gap, move_, -1);
        pairs_.apply_inverse(move_, [this](auto at, Index j) { return stretch_ * at.load(preconditioner_.column(j)); });
        add_multiple(1, move_, step.multiplier);
        symmetrize(step.multiplier);
    }

    const Penalty& penalty_;
    Lbfgs<double> pairs_;
    OwnedMatrix<double> preconditioner_;
    Index preconditioner_age_ = preconditioner_life;
    double stretch_ = 1;
    OwnedMatrix<double> move_;
    OwnedMatrix<double> last_gap_;
};

}  // namespace riemprox::INSTRUCTION_SET
