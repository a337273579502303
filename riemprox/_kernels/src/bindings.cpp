// The module riemprox._kernels._native, which _native.pyi describes. Each function checks its arguments, makes room
// for its results, and lets other Python threads run while the kernel works.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/tuple.h>

#include <cmath>
#include <cstdlib>
#include <functional>
#include <utility>

#include "bindings_arrays.hpp"
#include "instruction_sets.hpp"

namespace riemprox {
namespace {

const Kernels* kernels = nullptr;  // set once, at import

// Far beyond any use, and small enough that no count of entries overflows.
constexpr Index largest_size = Index{1} << 40;
constexpr Index most_columns = 1 << 16;
constexpr Index most_columns_factored = 1 << 10;
constexpr Index most_pairs = 1 << 20;
constexpr int most_threads = 1 << 10;

template <class Work>
auto without_gil(Work work) {
    const nb::gil_scoped_release released;
    return work();
}

void require_point_size(Index n, Index p) {
    require(n > 0 && n < largest_size && p > 0 && p < most_columns, "The numbers of rows and columns", "be in range");
}

int checked_threads(int threads) { return std::clamp(threads, 1, most_threads); }

// Matrices

double inner(const Input& a, const Input& b) {
    const auto left = view(a, "a");
    const auto right = view(b, "b", left.rows, left.cols);
    return without_gil([&] { return kernels->inner(left, right); });
}

void add_multiple(const Output& total, double factor, const Input& a) {
    const auto shape = view(total, "total");
    const auto added = view(a, "a", shape.rows, shape.cols);
    const auto [lower, higher] = std::minmax(shape.data, added.data, std::less{});
    require(lower == higher || !std::less{}(higher, lower + total.size()), "a", "not overlap part of total");
    without_gil([&] { kernels->add_multiple(factor, added, {total.data(), shape.rows, shape.cols, shape.stride}); });
}

nb::object cross(const Input& a, const Input& b) {
    const auto left = view(a, "a");
    const auto right = view(b, "b", left.rows, view(b, "b").cols);
    const Result out(left.cols, right.cols);
    without_gil([&] { kernels->cross(left, right, out); });
    return out.array;
}

nb::object symmetric_cross(const Input& a, const Input& b) {
    const auto left = view(a, "a");
    const auto right = view(b, "b", left.rows, left.cols);
    const Result out(left.cols, left.cols);
    without_gil([&] { kernels->symmetric_cross(left, right, out); });
    return out.array;
}

nb::object combine(const Input& a, const Input& weights) {
    const auto left = view(a, "a");
    const auto right = view(weights, "weights", left.cols, view(weights, "weights").cols);
    const Result out(left.rows, right.cols);
    without_gil([&] { kernels->combine(left, right, out); });
    return out.array;
}

nb::object polar(const Input& v) {
    const auto matrix = view(v, "v");
    const Result out(matrix.rows, matrix.cols);
    return without_gil([&] { return kernels->polar(matrix, out); }) ? out.array : nb::none();
}

nb::object curvature_bound(const Input& multiplier, double floor) {
    const Index p = view(multiplier, "multiplier").cols;
    const Result out(1, p);
    kernels->curvature_bound(view(multiplier, "multiplier", p, p), floor, out);
    return out.array;
}

// Data. It is too large to copy, so it is taken only as it is.

template <class T>
Dense<T> dense(const StridedArgument<T>& values) {
    require(values.size() > 0, "values", "not be empty");
    const bool by_rows = values.shape(1) == 1 ? values.stride(0) != 1 : values.stride(1) == 1;
    const std::size_t along = by_rows ? 1 : 0;
    require(values.shape(along) == 1 || values.stride(along) == 1, "values", "have contiguous rows or columns");
    return {{aligned(values.data(), "values"), static_cast<Index>(values.shape(along)),
             static_cast<Index>(values.shape(1 - along)), static_cast<Index>(values.stride(1 - along))},
            by_rows};
}

struct BoundData {
    template <class T>
    explicit BoundData(const StridedArgument<T>& values)
        : data{dense(values), static_cast<Index>(values.shape(0)), static_cast<Index>(values.shape(1))},
          owners{nb::ndarray<nb::ro>(values)} {}

    template <class Integer>
    BoundData(const VectorArgument<Integer>& row_starts, const VectorArgument<Integer>& columns,
              const VectorArgument<double>& values, Index cols)
        : data{Sparse<Integer>{view(row_starts, "row_starts"), view(columns, "columns"), view(values, "values")},
               static_cast<Index>(row_starts.size()) - 1, cols},
          owners{nb::ndarray<nb::ro>(row_starts), nb::ndarray<nb::ro>(columns), nb::ndarray<nb::ro>(values)} {
        require(data.rows > 0 && cols > 0 && cols < largest_size, "A sparse matrix", "have rows and columns");
        require(columns.size() == values.size(), "columns", "be as long as values");
    }

    nb::object multiply(const Input& x, bool transposed, double factor, int threads) const {
        const auto right = view(x, "x", transposed ? data.rows : data.cols, view(x, "x").cols);
        const Result out(transposed ? data.cols : data.rows, right.cols);
        without_gil([&] { kernels->multiply(data, transposed, right, factor, out, checked_threads(threads)); });
        return out.array;
    }

    void add_gram_of_rows(const Output& total) const {
        const auto shape = view(total, "total", data.rows, data.rows);
        without_gil([&] { kernels->add_gram_of_rows(data, {total.data(), shape.rows, shape.cols, shape.stride}); });
    }

    Data data;
    nb::ndarray<nb::ro> owners[3];
};

template <class... Arguments>
void add_constructor(nb::class_<BoundData>& data, auto... names) {
    data.def(nb::init<const Arguments&...>(), nb::arg(names).noconvert()...);
}

// Steps. Python has one as the fields of its class Step: five arrays, then norm, energy and residual.

using StepFields = std::tuple<Input, Input, Input, Input, Input, double, double, double>;

ConstStep view_step(const StepFields& fields, Index n, Index p) {
    const auto& [direction, target, lengths, multiplier, gap, norm, energy, residual] = fields;
    return {view(direction, "direction", n, p),
            view(target, "target", n, p),
            view(lengths, "lengths", 1, p),
            view(multiplier, "multiplier", p, p),
            view(gap, "gap", p, p),
            {.square = norm * norm, .energy = energy, .residual = residual * residual}};
}

struct NewStep {
    NewStep(Index n, Index p)
        : direction(n, p), target(n, p), lengths(1, p), multiplier(p, p), gap(p, p), step{direction,  target, lengths,
                                                                                          multiplier, gap,    {}} {}

    nb::tuple fields() const {
        return nb::make_tuple(direction.array, target.array, lengths.array, multiplier.array, gap.array,
                              std::sqrt(step.sums.square), step.sums.energy, std::sqrt(step.sums.residual));
    }

    Result direction, target, lengths, multiplier, gap;
    Step<double> step;
};

struct BoundPenalty {
    BoundPenalty(const Input& alpha, bool by_rows, Index rows)
        : penalty{view(alpha, "alpha"), by_rows}, n(rows), p(penalty.alpha.cols), owner(alpha) {
        require_point_size(n, p);
        require(is_per_column() || (penalty.alpha.rows == n && !by_rows), "alpha", "have one row, or all for l1");
    }

    bool is_per_column() const { return penalty.alpha.rows == 1; }

    double value(const Input& x) const {
        const auto point = view(x, "x", n, p);
        return without_gil([&] { return kernels->penalty_value(penalty, point); });
    }

    nb::tuple evaluate_dual(const Input& x, const Input& gradient, const Input& lengths,
                            const Input& multiplier) const {
        const auto point = view(x, "x", n, p);
        const auto slope = view(gradient, "gradient", n, p);
        const auto steps = view(lengths, "lengths", penalty.alpha.rows, p);
        const auto guess = view(multiplier, "multiplier", p, p);
        const Result direction(n, p);
        const Result target(n, p);
        const Result gap(p, p);
        const StepSums sums = without_gil(
            [&] { return kernels->evaluate_dual(penalty, {point, slope, steps, guess}, direction, target, gap); });
        return nb::make_tuple(direction.array, target.array, gap.array, std::sqrt(sums.square), sums.energy,
                              std::sqrt(sums.residual));
    }

    Penalty penalty;
    Index n, p;
    Input owner;
};

struct BoundStepSolver {
    explicit BoundStepSolver(const BoundPenalty& g) : n(g.n), p(g.p), solver(kernels->step_solver(g.penalty, p)) {
        require(g.is_per_column(), "alpha", "have one row");
    }

    nb::tuple solve(const Input& x, const Input& gradient, const Input& multiplier, const StepRule& rule) const {
        const auto point = view(x, "x", n, p);
        const auto slope = view(gradient, "gradient", n, p);
        NewStep out(n, p);
        std::copy_n(view(multiplier, "multiplier", p, p).data, p * p, out.multiplier.column(0));
        const StepOutcome outcome = without_gil([&] { return solver->solve(point, slope, rule, out.step); });
        return nb::make_tuple(out.fields(), outcome.value, outcome.evaluations);
    }

    Index n, p;
    std::unique_ptr<StepSolver> solver;
};

struct BoundNewtonSystem {
    static nb::object factor(const Input& x, const Input& scaling, double shift) {
        const auto point = view(x, "x");
        const auto weights = view(scaling, "scaling", point.rows, point.cols);
        require(point.cols <= most_columns_factored, "x", "have fewer columns");
        auto system = without_gil([&] { return kernels->newton_system(point, weights, shift); });
        return system ? nb::cast(BoundNewtonSystem{point.cols, std::move(system)}) : nb::none();
    }

    nb::object solve(const Input& right_side) const {
        const auto right = view(right_side, "right_side", p, p);
        const Result out(p, p);
        without_gil([&] { system->solve(right, out); });
        return out.array;
    }

    Index p;
    std::unique_ptr<NewtonSystem> system;
};

struct BoundSecants {
    BoundSecants(Index memory, double overstep, Index rows, Index cols) : n(rows), p(cols) {
        require_point_size(n, p);
        require(memory >= 0 && memory <= most_pairs, "memory", "be in range");
        secants = kernels->secants(memory, overstep, n, p);
    }

    // Secants need no more of a step than this.
    using Fields = std::tuple<Input, Input, Input, double>;
    ConstStep view_step(const Fields& fields) const {
        const auto& [direction, target, lengths, norm] = fields;
        return {view(direction, "direction", n, p),
                view(target, "target", n, p),
                view(lengths, "lengths", 1, p),
                {},
                {},
                {.square = norm * norm}};
    }

    void learn(const Input& old_x, const Fields& before, const Input& new_x, const Fields& after) const {
        const auto from = view(old_x, "old_x", n, p);
        const auto to = view(new_x, "new_x", n, p);
        const ConstStep first = view_step(before);
        const ConstStep second = view_step(after);
        without_gil([&] { secants->learn(from, first, to, second); });
    }

    nb::object correction(const Fields& fields) const {
        const ConstStep step = view_step(fields);
        const Result out(n, p);
        without_gil([&] { secants->correction(step, out); });
        return out.array;
    }

    Index n, p;
    std::unique_ptr<Secants> secants;
};

struct BoundDescent {
    using Centring = std::optional<std::tuple<Input, Input>>;

    BoundDescent(const BoundData& data, const Centring& centring, double factor, bool symmetric, const BoundPenalty& g,
                 BoundSecants& secants)
        : n(g.n), p(g.p) {
        QuadraticCost cost{data.data, {}, {}, factor, symmetric};
        if (centring) {
            cost.heights = view(std::get<0>(*centring), "heights", data.data.rows, 1);
            cost.mean = view(std::get<1>(*centring), "mean", n, 1);
        }
        require(g.is_per_column(), "alpha", "have one row");
        require(data.data.cols == n && (!symmetric || data.data.rows == n), "data", "fit the penalty's shape");
        require(!(centring && symmetric), "A symmetric matrix", "not be centred");
        require(secants.n == n && secants.p == p, "secants", "have the penalty's shape");
        descent = kernels->descent(cost, g.penalty, *secants.secants, p);
    }

    void start(const Input& x, const StepFields& fields) const {
        const auto point = view(x, "x", n, p);
        const ConstStep step = view_step(fields, n, p);
        without_gil([&] { descent->start(point, step); });
    }

    nb::tuple advance(const StepRule& rule, double envelope, double recovery, double radius, double ceiling,
                      double runaway, double until, const VectorArgument<double>& shares, double noise, double seconds,
                      int threads, Index most_steps) const {
        require(most_steps > 0, "most_steps", "be positive");
        const DescentRules rules{rule,
                                 envelope,
                                 recovery,
                                 radius,
                                 ceiling,
                                 runaway,
                                 until,
                                 view(shares, "shares"),
                                 noise,
                                 seconds,
                                 checked_threads(threads)};
        const Result history(2, most_steps);
        const DescentProgress progress = without_gil([&] { return descent->advance(rules, history); });
        return nb::make_tuple(progress, history.array);
    }

    nb::tuple read() const {
        const Result x(n, p);
        const Result gradient(n, p);
        NewStep out(n, p);
        without_gil([&] { descent->read(x, gradient, out.step); });
        return nb::make_tuple(x.array, gradient.array, out.fields());
    }

    Index n, p;
    std::unique_ptr<Descent> descent;
};

// The fastest, unless the environment names another.
InstructionSet choose_instruction_set(const std::vector<InstructionSet>& supported) {
    if (supported.empty()) throw nb::import_error("this processor is older than x86-64-v2");
    const char* wanted = std::getenv("RIEMPROX_INSTRUCTION_SET");  // NOLINT(concurrency-mt-unsafe): the GIL is held
    if (wanted == nullptr || *wanted == '\0') return supported.back();
    std::string names;
    for (const InstructionSet& set : supported) {
        if (set.name == wanted) return set;
        names += (names.empty() ? "" : ", ") + std::string(set.name);
    }
    throw nb::import_error(("RIEMPROX_INSTRUCTION_SET must be one of " + names + " on this processor").c_str());
}

void define(nb::module_& module) {
    using namespace nb::literals;

    const std::vector<InstructionSet> supported = supported_instruction_sets();
    const InstructionSet chosen = choose_instruction_set(supported);
    kernels = chosen.kernels;
    nb::list names;
    for (const InstructionSet& set : supported) names.append(set.name);
    module.attr("supported_instruction_sets") = names;
    module.attr("instruction_set") = chosen.name;

    module.def("inner", inner);
    module.def("add_multiple", add_multiple, "total"_a.noconvert(), "factor"_a, "a"_a);
    module.def("cross", cross);
    module.def("symmetric_cross", symmetric_cross);
    module.def("combine", combine);
    module.def("polar", polar);
    module.def("curvature_bound", curvature_bound);

    nb::class_<BoundData> data(module, "Data");
    add_constructor<StridedArgument<double>>(data, "values");
    add_constructor<StridedArgument<float>>(data, "values");
    add_constructor<VectorArgument<std::int32_t>, VectorArgument<std::int32_t>, VectorArgument<double>, Index>(
        data, "row_starts", "columns", "values", "cols");
    add_constructor<VectorArgument<std::int64_t>, VectorArgument<std::int64_t>, VectorArgument<double>, Index>(
        data, "row_starts", "columns", "values", "cols");
    data.def("multiply", &BoundData::multiply);
    data.def("add_gram_of_rows", &BoundData::add_gram_of_rows, "total"_a.noconvert());

    nb::class_<BoundPenalty>(module, "Penalty")
        .def(nb::init<const Input&, bool, Index>(), "alpha"_a, "by_rows"_a, "rows"_a)
        .def("value", &BoundPenalty::value)
        .def("evaluate_dual", &BoundPenalty::evaluate_dual);

    nb::class_<StepRule>(module, "StepRule")
        .def(nb::init<double, double, double, double>(), "floor"_a, "offset"_a, "scale"_a, "slack"_a);

    nb::class_<BoundStepSolver>(module, "StepSolver")
        .def(nb::init<const BoundPenalty&>(), nb::keep_alive<1, 2>())
        .def("solve", &BoundStepSolver::solve);

    nb::class_<BoundNewtonSystem>(module, "NewtonSystem")
        .def_static("factor", BoundNewtonSystem::factor)
        .def("__call__", &BoundNewtonSystem::solve);

    nb::class_<BoundSecants>(module, "Secants")
        .def(nb::init<Index, double, Index, Index>())
        .def("learn", &BoundSecants::learn)
        .def("correction", &BoundSecants::correction)
        .def("forget", [](const BoundSecants& self) { self.secants->forget(); });

    nb::class_<DescentProgress>(module, "DescentProgress")
        .def_ro("steps", &DescentProgress::steps)
        .def_ro("trials", &DescentProgress::trials)
        .def_ro("evaluations", &DescentProgress::evaluations)
        .def_ro("envelope", &DescentProgress::envelope)
        .def_ro("scale", &DescentProgress::scale)
        .def_ro("stuck", &DescentProgress::stuck)
        .def_ro("cost", &DescentProgress::cost);

    nb::class_<BoundDescent>(module, "Descent")
        .def(nb::init<const BoundData&, const BoundDescent::Centring&, double, bool, const BoundPenalty&,
                      BoundSecants&>(),
             "data"_a, "centring"_a.none(), "factor"_a, "symmetric"_a, "penalty"_a, "secants"_a, nb::keep_alive<1, 2>(),
             nb::keep_alive<1, 6>(), nb::keep_alive<1, 7>())
        .def("start", &BoundDescent::start)
        .def("advance", &BoundDescent::advance, "rule"_a, "envelope"_a, "recovery"_a, "radius"_a, "ceiling"_a,
             "runaway"_a, "until"_a, "shares"_a, "noise"_a, "seconds"_a, "threads"_a, "most_steps"_a)
        .def("read", &BoundDescent::read);
}

}  // namespace
}  // namespace riemprox

NB_MODULE(_native, module) {
    nanobind::set_leak_warnings(false);  // a daemon thread may still be solving at exit
    riemprox::define(module);
}
