// The penalties, and the proximal step for a given multiplier M of the tangent constraint:
//
//     X + D = prox(X + t (X M - G)).
//
// That is one evaluation of the subproblem's dual, whose gradient is the gap sym(X'D).
#pragma once

#include <cmath>

#include "kernels.hpp"
#include "products.hpp"

namespace riemprox::INSTRUCTION_SET {

// Rows that are taken through all stages of an evaluation together, while they are in the nearest cache.
template <class T>
inline constexpr Index shrinkage_tile = 2048 / Index{sizeof(T)};

// A table has one row for all, or one row each.
inline bool varies_by_row(ConstMatrix<double> table) { return table.rows > 1; }

// The norms of the rows of `a` in one vector.
template <class T>
Vector<T> row_norms(ConstMatrix<T> a, auto at) {
    Vector<T> squares{};
    for (Index j = 0; j < a.cols; ++j) squares += at.load(a.column(j)) * at.load(a.column(j));
    return sqrt<T>(squares);
}

template <class T>
double penalty_value(const Penalty& penalty, ConstMatrix<T> x) {
    double total = 0;
    in_tiles(x.rows, longest_sum, [&](Index first, Index count) {
        const ConstMatrix<T> tile = x.row_range(first, count);
        if (penalty.by_rows) {
            total += penalty.alpha(0, 0) * sum_down<T>(count, [&](auto at) { return row_norms(tile, at); });
            return;
        }
        for (Index j = 0; j < x.cols; ++j) {
            const auto magnitude = [&](auto at) { return abs(at.load(tile.column(j))); };
            if (varies_by_row(penalty.alpha)) {
                const double* alpha = penalty.alpha.column(j) + first;
                total += sum_down<double>(count, [&](auto at) { return at.load(alpha) * magnitude(at); });
            } else {
                total += penalty.alpha(0, j) * sum_down<T>(count, magnitude);
            }
        }
    });
    return total;
}

template <class T>
struct Shrunk {
    Vector<T> target;
    Vector<T> move;
};

// Soft thresholding of x + push. The move is not taken as target - x, which would round at the size of x.
template <class T>
Shrunk<T> soft_threshold(Vector<T> x, Vector<T> push, Vector<T> threshold) {
    const Vector<T> removed = min(max(x + push, -threshold), threshold);
    const Vector<T> target = x + push - removed;
    return {target, target != 0 ? push - removed : -x};
}

// The rows of one tile. On entry, `direction` holds X M.
template <class T>
struct Tile {
    Index first;
    ConstMatrix<T> x;
    ConstMatrix<T> gradient;
    Matrix<T> direction;
    Matrix<T> target;
};

// Adds the sums over entries that share one length.
inline void add_sums(double square, double length, double linear, StepSums& sums) {
    sums.square += square;
    sums.energy += square / length;
    sums.residual += square / length / length;
    sums.linear += linear;
}

// The l1 norm, with one length and one alpha for each column.
template <class T>
void shrink_columns(Tile<T> tile, ConstMatrix<double> alpha, ConstMatrix<double> lengths, StepSums& sums) {
    for (Index j = 0; j < tile.x.cols; ++j) {
        const T length = static_cast<T>(lengths(0, j));
        const Vector<T> threshold = broadcast<T>(lengths(0, j) * alpha(0, j));
        Vector<T> square{};
        Vector<T> slope{};
        Vector<T> magnitude{};
        for_each_vector<T>(tile.x.rows, [&](auto at) {
            const Vector<T> gradient = at.load(tile.gradient.column(j));
            const Vector<T> push = length * (at.load(tile.direction.column(j)) - gradient);
            const auto [target, move] = soft_threshold<T>(at.load(tile.x.column(j)), push, threshold);
            at.store(tile.target.column(j), target);
            at.store(tile.direction.column(j), move);
            square += move * move;
            slope += gradient * move;
            magnitude += abs(target);
        });
        add_sums(sum_of_lanes<T>(square), lengths(0, j),
                 sum_of_lanes<T>(slope) + alpha(0, j) * sum_of_lanes<T>(magnitude), sums);
    }
}

// The l1 norm, with a length and an alpha for each entry.
inline void shrink_entries(Tile<double> tile, ConstMatrix<double> alpha, ConstMatrix<double> lengths, StepSums& sums) {
    Vector<double> square{};
    Vector<double> energy{};
    Vector<double> residual{};
    Vector<double> linear{};
    for (Index j = 0; j < tile.x.cols; ++j) {
        for_each_vector<double>(tile.x.rows, [&](auto at) {
            const Vector<double> length = at.load(lengths.column(j) + tile.first);
            const Vector<double> weight = at.load(alpha.column(j) + tile.first);
            const Vector<double> gradient = at.load(tile.gradient.column(j));
            const Vector<double> push = length * (at.load(tile.direction.column(j)) - gradient);
            const auto [target, move] = soft_threshold<double>(at.load(tile.x.column(j)), push, length * weight);
            at.store(tile.target.column(j), target);
            at.store(tile.direction.column(j), move);
            const Vector<double> slope = length != 0 ? move / length : length;  // a tail's spare lanes are zero
            square += move * move;
            energy += move * slope;
            residual += slope * slope;
            linear += gradient * move + weight * abs(target);
        });
    }
    sums.square += sum_of_lanes<double>(square);
    sums.energy += sum_of_lanes<double>(energy);
    sums.residual += sum_of_lanes<double>(residual);
    sums.linear += sum_of_lanes<double>(linear);
}

// The sum of the rows' norms, with one length and one alpha.
template <class T>
void shrink_rows(Tile<T> tile, double alpha, double length, StepSums& sums) {
    const Vector<T> step = broadcast<T>(length);
    const Vector<T> threshold = broadcast<T>(length * alpha);
    Vector<T> square{};
    Vector<T> slope{};
    Vector<T> magnitude{};
    for_each_vector<T>(tile.x.rows, [&](auto at) {
        const auto push = [&](Index j) {
            return step * (at.load(tile.direction.column(j)) - at.load(tile.gradient.column(j)));
        };
        Vector<T> squares{};
        for (Index j = 0; j < tile.x.cols; ++j) {
            const Vector<T> pushed = at.load(tile.x.column(j)) + push(j);
            squares += pushed * pushed;
        }
        const Vector<T> norm = sqrt<T>(squares);
        const auto vanishes = norm <= threshold;
        const Vector<T> removed = threshold / norm;  // as a share of the row
        magnitude += vanishes ? Vector<T>{} : norm - threshold;
        for (Index j = 0; j < tile.x.cols; ++j) {
            const Vector<T> x = at.load(tile.x.column(j));
            const Vector<T> move = vanishes ? -x : push(j) - removed * (x + push(j));
            square += move * move;
            slope += at.load(tile.gradient.column(j)) * move;
            at.store(tile.target.column(j), x + move);
            at.store(tile.direction.column(j), move);
        }
    });
    add_sums(sum_of_lanes<T>(square), length, sum_of_lanes<T>(slope) + alpha * sum_of_lanes<T>(magnitude), sums);
}

// The step for one multiplier, in one pass over memory. Lengths and alpha that vary by row must both do so, and need
// double precision.
template <class T>
StepSums evaluate_dual(const Penalty& penalty, const DualPoint<T>& at, Matrix<T> direction, Matrix<T> target,
                       Matrix<double> gap) {
    const OwnedMatrix<T> multiplier(gap.rows, gap.cols);
    assign(at.multiplier, multiplier);
    set_zero(gap);
    StepSums sums;
    in_tiles(at.x.rows, shrinkage_tile<T>, [&](Index first, Index count) {
        const Tile<T> tile{first, at.x.row_range(first, count), at.gradient.row_range(first, count),
                           direction.row_range(first, count), target.row_range(first, count)};
        combine(tile.x, multiplier, tile.direction);
        if (penalty.by_rows) {
            shrink_rows(tile, penalty.alpha(0, 0), at.lengths(0, 0), sums);
        } else if (!varies_by_row(at.lengths)) {
            shrink_columns(tile, penalty.alpha, at.lengths, sums);
        } else if constexpr (std::is_same_v<T, double>) {
            shrink_entries(tile, penalty.alpha, at.lengths, sums);
        }
        add_cross(tile.x, tile.direction, gap);
    });
    symmetrize(gap);
    return sums;
}

}  // namespace riemprox::INSTRUCTION_SET
