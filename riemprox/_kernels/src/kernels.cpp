// The interface of kernels.hpp for one instruction set. The build compiles this file once for each.
#include "kernels.hpp"

#include "iteration.hpp"
#include "newton.hpp"

namespace riemprox::INSTRUCTION_SET {
namespace {

using In = Kernels::In;
using Out = Kernels::Out;

class DoubleStepSolver final : public StepSolver {
  public:
    DoubleStepSolver(const Penalty& penalty, Index p) : solver_(penalty, p) {}

    StepOutcome solve(In x, In gradient, const StepRule& rule, Step<double>& step) override {
        return solver_.solve(x, gradient, rule, step);
    }

  private:
    InexactStep<double> solver_;
};

void combine_anew(In a, In weights, Out out) { combine(a, weights, out); }

void symmetric_cross(In a, In b, Out out) {
    if (a.data == b.data) {
        gram(a, out);
    } else {
        cross(a, b, out);
        symmetrize(out);
    }
}

std::unique_ptr<NewtonSystem> newton_system(In x, In scaling, double shift) {
    auto system = std::make_unique<BlockCholesky>(x, scaling, shift);
    return system->factor() ? std::move(system) : nullptr;
}

std::unique_ptr<StepSolver> step_solver(const Penalty& penalty, Index p) {
    return std::make_unique<DoubleStepSolver>(penalty, p);
}

std::unique_ptr<Secants> secants(Index memory, double overstep, Index n, Index p) {
    return std::make_unique<SecantMemory>(memory, overstep, n, p);
}

std::unique_ptr<Descent> descent(const QuadraticCost& cost, const Penalty& penalty, Secants& secants, Index p) {
    auto& memory = dynamic_cast<SecantMemory&>(secants);
    if (std::holds_alternative<Dense<float>>(cost.data.entries))
        return std::make_unique<EnvelopeDescent<float>>(cost, penalty, memory, p);
    return std::make_unique<EnvelopeDescent<double>>(cost, penalty, memory, p);
}

}  // namespace

// A constant, so that no code of this instruction set runs before it has been chosen.
extern constinit const Kernels kernels{
    .inner = inner<double>,
    .add_multiple = add_multiple<double>,
    .cross = cross<double>,
    .symmetric_cross = symmetric_cross,
    .combine = combine_anew,
    .multiply = multiply,
    .add_gram_of_rows = add_gram_of_rows,
    .polar = polar<double>,
    .curvature_bound = curvature_bound,
    .penalty_value = penalty_value<double>,
    .evaluate_dual = evaluate_dual<double>,
    .newton_system = newton_system,
    .step_solver = step_solver,
    .secants = secants,
    .descent = descent,
};

}  // namespace riemprox::INSTRUCTION_SET
