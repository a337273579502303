// NumPy arrays as the kernels' matrices. nanobind checks an argument's type, dimensions and strides, and copies one
// that has another type or order. The rest is checked here.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>

#include "matrix.hpp"

namespace riemprox {

namespace nb = nanobind;

template <class T>
using MatrixArgument = nb::ndarray<T, nb::ndim<2>, nb::f_contig, nb::device::cpu>;
template <class T>
using StridedArgument = nb::ndarray<const T, nb::ndim<2>, nb::device::cpu>;
template <class T>
using VectorArgument = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Input = MatrixArgument<const double>;
using Output = MatrixArgument<double>;

// Raises ValueError.
inline void require(bool holds, const char* name, const char* expected) {
    if (!holds) throw std::invalid_argument(std::string(name) + " must " + expected + ".");
}

template <class T>
T* aligned(T* data, const char* name) {
    require(reinterpret_cast<std::uintptr_t>(data) % alignof(T) == 0, name, "be aligned");
    return data;
}

template <class T>
std::span<const T> view(const VectorArgument<T>& array, const char* name) {
    return {aligned(array.data(), name), array.size()};
}

template <class T>
ConstMatrix<double> view(const MatrixArgument<T>& array, const char* name) {
    require(array.size() > 0, name, "not be empty");
    const auto rows = static_cast<Index>(array.shape(0));
    return {aligned(array.data(), name), rows, static_cast<Index>(array.shape(1)), rows};
}

template <class T>
ConstMatrix<double> view(const MatrixArgument<T>& array, const char* name, Index rows, Index cols) {
    const ConstMatrix<double> matrix = view(array, name);
    if (matrix.rows != rows || matrix.cols != cols)
        throw std::invalid_argument(std::string(name) + " must be " + std::to_string(rows) + " x " +
                                    std::to_string(cols) + ", not " + std::to_string(matrix.rows) + " x " +
                                    std::to_string(matrix.cols) + ".");
    return matrix;
}

// A new NumPy array for a kernel to fill. Results never share memory with arguments.
struct Result : Matrix<double> {
    Result(Index height, Index width) {
        static const nb::handle empty = nb::object(nb::module_::import_("numpy").attr("empty")).release();
        array = empty(nb::make_tuple(height, width), nb::none(), "F");
        Matrix<double>::operator=({nb::cast<Output>(array, false).data(), height, width, height});
    }

    nb::object array;
};

}  // namespace riemprox
