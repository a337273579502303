// Descent on the forward-backward envelope, by proximal steps with L-BFGS corrections. The envelope at a point is its
// cost plus the optimal value of its proximal subproblem.
//
// This is `EnvelopeDescent.corrected_step` of the solver newton_cg, many times over. Whatever is out of the ordinary
// ends the call, and is left to that solver.
#pragma once

#include <chrono>
#include <utility>

#include "data.hpp"
#include "dual.hpp"
#include "retraction.hpp"
#include "secants.hpp"

namespace riemprox::INSTRUCTION_SET {

// A point with its proximal step.
template <class T>
class Iterate {
  public:
    Iterate(Index n, Index p) : tall_(n, 3 * p), small_(p, 2 * p), lengths_(1, p) {
        set_zero(tall_);
        set_zero(small_);
        set_zero(lengths_);
        x = tall_.col_range(0, p);
        step = {tall_.col_range(p, p),  tall_.col_range(2 * p, p), lengths_,
                small_.col_range(0, p), small_.col_range(p, p),    {}};
    }

    Matrix<T> x;
    Step<T> step;
    double cost = 0;
    double objective = 0;
    double envelope = 0;

  private:
    OwnedMatrix<T> tall_;
    OwnedMatrix<double> small_;
    OwnedMatrix<double> lengths_;
};

template <class From, class To>
void copy_step(const From& from, To& to) {
    assign(from.direction, to.direction);
    assign(from.target, to.target);
    assign(from.lengths, to.lengths);
    assign(from.multiplier, to.multiplier);
    assign(from.gap, to.gap);
    to.sums = from.sums;
}

// All n x p matrices have the precision T, which is that of the data.
template <class T>
class EnvelopeDescent final : public Descent {
  public:
    EnvelopeDescent(const QuadraticCost& cost, const Penalty& penalty, SecantMemory& secants, Index p)
        : cost_(cost, p),
          penalty_(penalty),
          secants_(secants),
          proximal_(penalty, p),
          current_(cost.data.cols, p),
          trial_(cost.data.cols, p),
          gradient_(cost.data.cols, p) {
        set_zero(gradient_);
    }

    void start(ConstMatrix<double> x, const ConstStep& step) override {
        assign(x, current_.x);
        copy_step(step, current_.step);
        gradient_is_current_ = false;
    }

    DescentProgress advance(DescentRules rules, Matrix<double> history) override {
        const auto began = std::chrono::steady_clock::now();
        const auto seconds = [began] {
            return std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
        };
        const auto residual = [this] { return std::sqrt(current_.step.sums.residual); };

        DescentProgress progress;
        current_.envelope = rules.envelope;
        while (progress.steps < history.cols && residual() > rules.until && seconds() < rules.seconds &&
               take_step(rules, progress)) {
            history(0, progress.steps) = current_.objective;
            history(1, progress.steps) = residual();
            ++progress.steps;
            rules.step.scale = std::min(rules.recovery * rules.step.scale, 1.0);
        }
        progress.envelope = current_.envelope;
        progress.scale = rules.step.scale;
        if (gradient_is_current_) progress.cost = current_.cost;
        return progress;
    }

    void read(Matrix<double> x, Matrix<double> gradient, Step<double>& step) const override {
        assign(current_.x, x);
        assign(gradient_, gradient);
        copy_step(current_.step, step);
    }

  private:
    enum class Judgement : std::uint8_t { accepted, rejected, unsolved };

    // Tries ever smaller shares of the correction, and moves to the first point that is accepted.
    bool take_step(const DescentRules& rules, DescentProgress& progress) {
        for (const double share : rules.shares) {
            if (!propose(share, rules.radius)) return false;
            const Judgement judgement = judge(rules, share > 0, progress);
            gradient_is_current_ = judgement == Judgement::accepted;
            if (judgement == Judgement::unsolved) return false;
            if (judgement == Judgement::accepted) {
                std::swap(current_, trial_);
                return true;
            }
        }
        progress.stuck = true;
        return false;
    }

    // The trial point is the step's target plus a share of its correction, retracted to the manifold.
    bool propose(double share, double radius) {
        const Matrix<T> corrected = trial_.step.target;  // not needed until the trial has a step
        const double length = secants_.write_correction(current_.step, corrected);
        const double longest =
            radius * std::sqrt(std::max(static_cast<double>(corrected.cols), current_.step.sums.square));
        const T factor = static_cast<T>(length > longest ? share * longest / length : share);
        // The correction knows nothing of the l1 norm's kinks, so an entry that it would carry across zero stops there.
        const bool keeps_signs = !penalty_.by_rows;
        for (Index j = 0; j < corrected.cols; ++j) {
            const T* target = current_.step.target.column(j);
            T* entries = corrected.column(j);
            for_each_vector<T>(corrected.rows, [=](auto at) {
                const Vector<T> moved = at.load(target) + factor * at.load(entries);
                const Vector<T> stopped = moved * at.load(target) > 0 ? moved : Vector<T>{};
                at.store(entries, keeps_signs ? stopped : moved);
            });
        }
        return polar(corrected, trial_.x);
    }

    // Finds the trial's proximal step, and whether its envelope is lower. If so, the secants learn from the move.
    Judgement judge(const DescentRules& rules, bool corrected, DescentProgress& progress) {
        trial_.cost = cost_.evaluate(trial_.x, gradient_, rules.threads);
        ++progress.trials;
        const double penalty = penalty_value(penalty_, trial_.x);
        const double noise = rules.noise * (std::abs(trial_.cost) + penalty);
        trial_.objective = trial_.cost + penalty;
        if (!(trial_.objective <= rules.ceiling + noise)) return Judgement::rejected;

        proximal_.guess_after(current_.step, trial_.step.multiplier);
        const StepOutcome outcome = proximal_.solve(trial_.x, gradient_, rules.step, trial_.step);
        progress.evaluations += outcome.evaluations;
        if (!outcome.value) return Judgement::unsolved;
        trial_.envelope = trial_.cost + *outcome.value;
        const double fall = current_.envelope - trial_.envelope;
        if (!(fall >= -noise)) return Judgement::rejected;

        const SecantPair pair = secants_.measure(current_.x, current_.step, trial_.x, trial_.step);
        if (fall <= noise) {
            // The values differ by rounding only, but the slopes still show a step that went too far.
            const bool uphill = corrected && pair.fall < 0;
            if (uphill || !(trial_.step.sums.energy <= rules.runaway * current_.step.sums.energy))
                return Judgement::rejected;
        }
        secants_.keep(pair);
        return Judgement::accepted;
    }

    CostFunction<T> cost_;
    const Penalty& penalty_;
    SecantMemory& secants_;
    InexactStep<T> proximal_;
    Iterate<T> current_;
    Iterate<T> trial_;
    OwnedMatrix<T> gradient_;  // at the point that was tried last
    bool gradient_is_current_ = false;
};

}  // namespace riemprox::INSTRUCTION_SET
