// Column-major matrices, as in LAPACK: a point on the Stiefel manifold is n x p, and each column is contiguous.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <string>

namespace riemprox {

using Index = std::ptrdiff_t;

// A view for reading.
template <class T>
struct ConstMatrix {
    const T* data = nullptr;
    Index rows = 0;
    Index cols = 0;
    Index stride = 0;  // from one column to the next

    const T* column(Index j) const { return data + j * stride; }
    T operator()(Index i, Index j) const { return column(j)[i]; }
    ConstMatrix row_range(Index first, Index count) const { return {data + first, count, cols, stride}; }
    ConstMatrix col_range(Index first, Index count) const { return {column(first), rows, count, stride}; }
};

// A view for writing. It can be passed wherever one for reading is asked for.
template <class T>
struct Matrix : ConstMatrix<T> {
    Matrix() = default;
    Matrix(T* first, Index height, Index width, Index spacing) : ConstMatrix<T>{first, height, width, spacing} {}

    T* column(Index j) const { return const_cast<T*>(ConstMatrix<T>::column(j)); }
    T& operator()(Index i, Index j) const { return column(j)[i]; }
    Matrix row_range(Index first, Index count) const { return {column(0) + first, count, this->cols, this->stride}; }
    Matrix col_range(Index first, Index count) const { return {column(first), this->rows, count, this->stride}; }
};

inline constexpr Index cache_line_bytes = 64;

// Room for a column in an odd number of cache lines, so that columns do not compete for one set of the cache.
template <class T>
Index column_spacing(Index height) {
    constexpr Index line = cache_line_bytes / Index{sizeof(T)};
    return ((height + line - 1) / line | 1) * line;
}

// Python's MemoryError gets this message.
class OutOfMemory : public std::bad_alloc {
  public:
    OutOfMemory(Index height, Index width, std::size_t entry_bytes)
        : message_(std::make_shared<std::string>(
              "Unable to allocate " +
              std::to_string(static_cast<double>(height) * static_cast<double>(width) *
                             static_cast<double>(entry_bytes) / 1e9) +
              " GB for a matrix of " + std::to_string(height) + " x " + std::to_string(width))) {}
    const char* what() const noexcept override { return message_->c_str(); }

  private:
    std::shared_ptr<const std::string> message_;  // shared, so that copying the exception cannot fail
};

// A matrix that owns its entries. They start uninitialized, and each column starts a cache line.
template <class T>
class OwnedMatrix : public Matrix<T> {
  public:
    OwnedMatrix() = default;
    OwnedMatrix(Index height, Index width) {
        const Index spacing = column_spacing<T>(height);
        Index bytes = 0;
        if (__builtin_mul_overflow(spacing * Index{sizeof(T)}, width, &bytes))
            throw OutOfMemory(height, width, sizeof(T));
        // Aligned by hand, since the aligned `new` of glibc fragments the heap.
        std::size_t room = static_cast<std::size_t>(bytes) + cache_line_bytes;
        memory_.reset(::operator new(room, std::nothrow));
        if (!memory_) throw OutOfMemory(height, width, sizeof(T));
        void* first = memory_.get();
        std::align(cache_line_bytes, static_cast<std::size_t>(bytes), first, room);
        Matrix<T>::operator=({static_cast<T*>(first), height, width, spacing});
    }

  private:
    struct Release {
        void operator()(void* memory) const { ::operator delete(memory); }
    };
    std::unique_ptr<void, Release> memory_;
};

}  // namespace riemprox
