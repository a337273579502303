// What the kernels offer. bindings.cpp calls this interface, and kernels.cpp implements it once for each
// instruction set. The caller has checked that all shapes agree.
//
// The problem is to minimize f(X) + g(X) over n x p matrices with X'X = I. A proximal step at X is the tangent
// direction D that minimizes <G, D> + <D, D / t> / 2 + g(X + D), where G is the gradient of f and t the step lengths.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <variant>

#include "matrix.hpp"

namespace riemprox {

// A dense matrix A. One that is stored by rows is viewed as its transpose.
template <class T>
struct Dense {
    ConstMatrix<T> stored;
    bool row_major = false;
};

// A sparse matrix A in compressed rows. The indices are not trusted: products check them as they read them.
template <class Integer>
struct Sparse {
    std::span<const Integer> row_starts;
    std::span<const Integer> columns;
    std::span<const double> values;
};

struct Data {
    std::variant<Dense<float>, Dense<double>, Sparse<std::int32_t>, Sparse<std::int64_t>> entries;
    Index rows = 0;
    Index cols = 0;
};

// f(X) = factor |(A - heights mean') X|^2, or if `symmetric`, factor trace(X'AX).
struct QuadraticCost {
    Data data;
    ConstMatrix<double> heights;  // each a column vector, or both empty
    ConstMatrix<double> mean;
    double factor = 1;
    bool symmetric = false;
};

// g(X) = the sum of alpha |X_ij|, or if `by_rows`, alpha times the sum of the rows' norms.
struct Penalty {
    ConstMatrix<double> alpha;  // 1 x p; or for entries, n x p
    bool by_rows = false;
};

// Sums over the direction D of a proximal step.
struct StepSums {
    double square = 0;    // |D|^2
    double energy = 0;    // <D, D / t>
    double residual = 0;  // |D / t|^2, which vanishes at a stationary point
    double linear = 0;    // <G, D> + g(X + D)
};

template <template <class> class View, class T>
struct StepArrays {
    View<T> direction;        // D
    View<T> target;           // X + D, with exact zeros
    View<double> lengths;     // t: 1 x p, or n x p
    View<double> multiplier;  // of the constraint that D be tangent: symmetric, p x p
    View<double> gap;         // by how much D violates that constraint: sym(X'D)
    StepSums sums;
};
template <class T>
using Step = StepArrays<Matrix, T>;
using ConstStep = StepArrays<ConstMatrix, double>;

// The subproblem at X, and a multiplier at which to evaluate its dual.
template <class T>
struct DualPoint {
    ConstMatrix<T> x;
    ConstMatrix<T> gradient;
    ConstMatrix<double> lengths;
    ConstMatrix<double> multiplier;
};

// Column j gets the length scale / (max(curvature_j, floor) + offset), where the multiplier gives the curvature.
struct StepRule {
    double floor = 0;
    double offset = 0;
    double scale = 1;
    double slack = 0;  // the step is tangent enough once |gap| <= slack |D|
};

struct StepOutcome {
    std::optional<double> value;  // the subproblem's optimal value; none if it was not solved
    Index evaluations = 0;        // of the dual
};

// Base of the objects that keep memory from one call to the next.
struct Stateful {
    Stateful() = default;
    Stateful(const Stateful&) = delete;
    Stateful& operator=(const Stateful&) = delete;
    virtual ~Stateful() = default;
};

// Inexact proximal steps: dual.hpp.
struct StepSolver : Stateful {
    // `step.multiplier` holds a guess on entry.
    virtual StepOutcome solve(ConstMatrix<double> x, ConstMatrix<double> gradient, const StepRule& rule,
                              Step<double>& step) = 0;
};

// The factored Newton system of the subproblem's dual: newton.hpp.
struct NewtonSystem : Stateful {
    virtual void solve(ConstMatrix<double> right_side, Matrix<double> out) const = 0;
};

// L-BFGS corrections to proximal steps: secants.hpp.
struct Secants : Stateful {
    virtual void learn(ConstMatrix<double> old_x, const ConstStep& before, ConstMatrix<double> new_x,
                       const ConstStep& after) = 0;
    virtual void correction(const ConstStep& step, Matrix<double> out) = 0;
    virtual void forget() = 0;
};

struct DescentRules {
    StepRule step;
    double envelope = 0;  // at the current point
    double recovery = 1;  // the factor by which `step.scale` grows back towards one after each step
    double radius = 0;    // the longest correction, as a share of |X|
    double ceiling = 0;   // no step may raise the objective above this
    double runaway = 0;   // where values differ only by rounding, a step's energy may grow by at most this factor
    double until = 0;     // the residual at which to stop
    std::span<const double> shares;  // of a correction, to be tried in turn
    double noise = 0;                // the relative rounding error of an objective
    double seconds = 0;              // left until the time limit
    int threads = 1;
};

struct DescentProgress {
    Index steps = 0;
    Index trials = 0;       // each evaluates the cost and its gradient
    Index evaluations = 0;  // of the dual
    double envelope = 0;
    double scale = 0;
    bool stuck = false;          // every share of the last correction was rejected on its merits
    std::optional<double> cost;  // at the current point, if that is where the gradient was last evaluated
};

// Many corrected proximal steps in one call: iteration.hpp.
struct Descent : Stateful {
    virtual void start(ConstMatrix<double> x, const ConstStep& step) = 0;
    // Each step writes its objective and its residual to a column of `history`, until that is full.
    virtual DescentProgress advance(DescentRules rules, Matrix<double> history) = 0;
    virtual void read(Matrix<double> x, Matrix<double> gradient, Step<double>& step) const = 0;
};

struct Kernels {
    using In = ConstMatrix<double>;
    using Out = Matrix<double>;

    double (*inner)(In a, In b);
    void (*add_multiple)(double factor, In a, Out out);
    void (*cross)(In a, In b, Out out);            // a'b
    void (*symmetric_cross)(In a, In b, Out out);  // sym(a'b)
    void (*combine)(In a, In weights, Out out);    // a weights
    void (*multiply)(const Data& data, bool transposed, In x, double factor, Out out, int threads);
    void (*add_gram_of_rows)(const Data& sparse, Out total);
    bool (*polar)(In v, Out out);
    void (*curvature_bound)(In multiplier, double floor, Out out);
    double (*penalty_value)(const Penalty& penalty, In x);
    StepSums (*evaluate_dual)(const Penalty& penalty, const DualPoint<double>& at, Out direction, Out target, Out gap);

    // Null if the system is not positive definite.
    std::unique_ptr<NewtonSystem> (*newton_system)(In x, In scaling, double shift);
    // The objects below keep references to `penalty`, to `secants` and to the entries of the data.
    std::unique_ptr<StepSolver> (*step_solver)(const Penalty& penalty, Index p);
    std::unique_ptr<Secants> (*secants)(Index memory, double overstep, Index n, Index p);
    std::unique_ptr<Descent> (*descent)(const QuadraticCost& cost, const Penalty& penalty, Secants& secants, Index p);
};

}  // namespace riemprox
