// The polar retraction: the orthonormal matrix nearest to V is V (V'V)^(-1/2).
#pragma once

#include <limits>

#include "products.hpp"

namespace riemprox::INSTRUCTION_SET {

// Writes a^(-1/2) by the Newton-Schulz iteration R <- R (I - E / 2), where E = R a R - I. It squares the error in each
// step, and ends below `tolerance`. False unless `a` is near enough to the identity for that to be stable.
inline bool inverse_square_root(ConstMatrix<double> a, double tolerance, Matrix<double> root) {
    constexpr int most_steps = 10;  // only a nearly singular matrix needs more
    const Index p = a.cols;
    const OwnedMatrix<double> excess(p, p);
    const OwnedMatrix<double> product(p, p);
    assign(a, excess);
    set_zero(root);
    for (Index j = 0; j < p; ++j) root(j, j) = 1;
    for (int step = 0; step < most_steps; ++step) {
        for (Index j = 0; j < p; ++j) excess(j, j) -= 1;
        const double squared_error = inner(excess, excess);
        if (!(squared_error < 1)) return false;
        combine(root, excess, product);
        add_multiple(-0.5, product, root);
        symmetrize(root);
        if (squared_error < tolerance) return true;
        combine(root, a, product);
        combine(product, root, excess);
    }
    return false;
}

// False, with `out` untouched, if `v` is too far from orthonormal.
template <class T>
bool polar(ConstMatrix<T> v, Matrix<T> out) {
    const Index p = v.cols;
    const OwnedMatrix<double> products(p, p);
    const OwnedMatrix<double> root(p, p);
    gram(v, products);
    if (!inverse_square_root(products, std::numeric_limits<T>::epsilon() / 10.0, root)) return false;
    const OwnedMatrix<T> weights(p, p);
    assign(root, weights);
    combine(v, weights, out);
    return true;
}

}  // namespace riemprox::INSTRUCTION_SET
