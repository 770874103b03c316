#include <pybind11/stl.h>

#include <unordered_map>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "bindings/arrays.hpp"
#include "kernels/reading/cells.hpp"

namespace dpc {
namespace {

using Offsets = Array<int64_t>;

constexpr size_t kAhead = 16;        // rows
constexpr size_t kBytesInRow = 256;  // roughly, to tell long work from short

// It holds the buffer, so that no other thread can resize it meanwhile. Python's threads call the
// functions below on a block each, and give them that block's part of the arrays to fill.
class Text {
 public:
  explicit Text(const py::buffer& text) : info_(text.request()) {
    require(info_.ndim == 1 && info_.itemsize == 1 && info_.strides[0] == 1, "text must be bytes");
  }
  std::string_view all() const { return {static_cast<const char*>(info_.ptr), size_t(info_.size)}; }
  std::string_view part(int64_t start, int64_t stop) const {
    require(0 <= start && start <= stop && stop <= info_.size, "an offset is outside the text");
    return all().substr(start, stop - start);
  }
  int64_t offset(std::string_view part) const { return part.data() - all().data(); }
  // A column's cells are a row apart, which is too far for the processor to guess. Unless this is
  // inlined, GCC takes it for a function without effect, and drops its calls.
  [[gnu::always_inline]] void prefetch(int64_t offset) const {
    if (0 <= offset && offset < info_.size) __builtin_prefetch(all().data() + offset);
  }

 private:
  py::buffer_info info_;
};

// Room for a file, not yet filled. Touching it in small pages would take longer than reading.
py::bytearray room_for_text(size_t size) {
  const py::bytearray room(nullptr, size);
#ifdef MADV_HUGEPAGE
  constexpr uintptr_t kPage = 2 << 20;
  const auto start = reinterpret_cast<uintptr_t>(PyByteArray_AS_STRING(room.ptr()));
  const uintptr_t first = (start + kPage - 1) / kPage * kPage;
  if (first < start + size)
    madvise(reinterpret_cast<void*>(first), start + size - first, MADV_HUGEPAGE);
#endif
  return room;
}

bool is_plain_block(const py::buffer& buffer, int64_t start, int64_t stop) {
  const Text text(buffer);
  const ReleaseIfLong released((stop - start) / kBytesInRow);
  return is_plain_ascii(text.part(start, stop));
}

size_t count_lines(const py::buffer& buffer, int64_t start, int64_t stop) {
  const Text text(buffer);
  const ReleaseIfLong released((stop - start) / kBytesInRow);
  Lines lines(text.part(start, stop));
  size_t count = 0;
  for (std::string_view line; lines.next(line);) ++count;
  return count;
}

// For each line its start, stop, number of cells and extent.
void measure_lines(const py::buffer& buffer, int64_t from, int64_t to, char separator,
                   Offsets& starts, Offsets& stops, Array<int32_t>& counts,
                   Array<int32_t>& extents) {
  const Text text(buffer);
  const size_t n_lines = length(starts);
  int64_t *start = writing(starts, {n_lines}), *stop = writing(stops, {n_lines});
  int32_t *count = writing(counts, {n_lines}), *extent = writing(extents, {n_lines});
  const ReleaseIfLong released(n_lines);
  Lines lines(text.part(from, to));
  std::string_view line;
  for (size_t i = 0; i < n_lines; ++i) {
    require(lines.next(line), "the text has too few lines");
    line = without_stray_marks(line, separator);
    const RowSize size = measure_row(line, separator);
    start[i] = text.offset(line);
    stop[i] = start[i] + line.size();
    count[i] = size.count;
    extent[i] = size.extent;
  }
}

py::list split_row(const py::buffer& buffer, char separator) {
  const Text text(buffer);
  CellCursor cursor(text.all(), separator);
  py::list cells;
  for (std::string_view cell; cursor.next(cell);) cells.append(py::bytes(cell.data(), cell.size()));
  return cells;
}

// The bounds of the cell `skip` cells after each row's position, which moves on past it.
void cut_column(const py::buffer& buffer, const Offsets& row_starts, const Offsets& row_stops,
                char separator, Array<uint32_t>& positions, size_t skip, Offsets& starts,
                Offsets& stops) {
  const Text text(buffer);
  const size_t count = length(row_starts);
  const int64_t *from = reading(row_starts, {count}), *to = reading(row_stops, {count});
  uint32_t* at = writing(positions, {count});
  int64_t *start = writing(starts, {count}), *stop = writing(stops, {count});
  const ReleaseIfLong released(count);
  for (size_t i = 0; i < count; ++i) {
    if (const size_t later = i + kAhead; later < count) {
      for (const int line : {0, 64}) text.prefetch(from[later] + at[later] + line);
    }
    CellCursor cursor(text.part(from[i], to[i]), separator, at[i]);
    std::string_view cell;
    cursor.skip(skip);
    const bool is_found = cursor.next(cell);
    start[i] = is_found ? text.offset(cell) : 0;
    stop[i] = is_found ? start[i] + cell.size() : 0;
    at[i] = uint32_t(cursor.position());
  }
}

// The numbers of several columns in one pass. `skips` are the cells before each, since the last.
void read_columns(const py::buffer& buffer, const Offsets& row_starts, const Offsets& row_stops,
                  char separator, const std::vector<size_t>& skips, std::vector<Array<>> values,
                  std::vector<Array<uint8_t>> spellings) {
  const Text text(buffer);
  const size_t count = length(row_starts);
  const int64_t *from = reading(row_starts, {count}), *to = reading(row_stops, {count});
  std::vector<NumberColumn> columns;
  for (size_t k = 0; k < skips.size(); ++k) {
    columns.push_back(
        {skips[k], writing(values.at(k), {count}), writing(spellings.at(k), {count})});
  }
  const ReleaseIfLong released(count);
  for (size_t i = 0; i < count; ++i) {
    for (const int line : {0, 64, 128, 192})
      text.prefetch(from[std::min(i + kAhead, count - 1)] + line);
    read_row(text.part(from[i], to[i]), separator, columns, i);
  }
}

void read_numbers(const py::buffer& buffer, const Offsets& starts, const Offsets& stops,
                  Array<>& values, Array<uint8_t>& spellings) {
  const Text text(buffer);
  const size_t count = length(starts);
  const int64_t *start = reading(starts, {count}), *stop = reading(stops, {count});
  double* value = writing(values, {count});
  uint8_t* spelling = writing(spellings, {count});
  const ReleaseIfLong released(count);
  for (size_t i = 0; i < count; ++i) {
    text.prefetch(start[std::min(i + kAhead, count - 1)]);
    spelling[i] = read_number(text.part(start[i], stop[i]), value[i]);
  }
}

// Writes the bytes from each start down a column of `codes`, from column `first` on.
void gather_bytes(const py::buffer& buffer, const Offsets& starts, Array<uint8_t>& codes,
                  size_t first) {
  const Text text(buffer);
  const size_t count = length(starts), width = length(codes), stride = length(codes, 1);
  require(first <= stride && count <= stride - first, "there are too many starts");
  const int64_t* start = reading(starts, {count});
  uint8_t* code = writing(codes, {width, stride}) + first;
  const ReleaseIfLong released(count);
  for (size_t i = 0; i < count; ++i) {
    for (const size_t end : {size_t{0}, width})
      text.prefetch(start[std::min(i + kAhead, count - 1)] + end);
    const std::string_view cell = text.part(start[i], start[i] + width);
    for (size_t place = 0; place < width; ++place) code[place * stride + i] = cell[place];
  }
}

// Equal cells get equal labels, counted in order of appearance. Returns the first row of each.
Offsets label_cells(const py::buffer& buffer, const Offsets& starts, const Offsets& stops,
                    bool digits_alike, Array<int32_t>& labels) {
  const Text text(buffer);
  const size_t count = length(starts);
  const int64_t *start = reading(starts, {count}), *stop = reading(stops, {count});
  int32_t* label = writing(labels, {count});
  std::vector<int64_t> firsts;
  {
    const ReleaseIfLong released(count);
    std::unordered_map<std::string, int32_t> known;
    std::string key;
    for (size_t i = 0; i < count; ++i) {
      for (const int64_t* ends : {start, stop})
        text.prefetch(ends[std::min(i + kAhead, count - 1)]);
      const std::string_view cell = text.part(start[i], stop[i]);
      if (i > 0 && (digits_alike ? has_shape(cell, key) : cell == key)) {
        label[i] = label[i - 1];
        continue;
      }
      key = cell;
      if (digits_alike) make_shape(key);
      const auto [entry, is_new] = known.try_emplace(key, int32_t(known.size()));
      if (is_new) firsts.push_back(i);
      label[i] = entry->second;
    }
  }
  return Offsets(firsts.size(), firsts.data());
}

}  // namespace

void bind_reading(py::module_& module) {
  module.def("room_for_text", &room_for_text);
  const auto filled = [](const char* name) { return py::arg(name).noconvert(); };
  module.def("is_plain_block", &is_plain_block);
  module.def("count_lines", &count_lines);
  module.def("measure_lines", &measure_lines, py::arg("text"), py::arg("start"), py::arg("stop"),
             py::arg("separator"), filled("starts"), filled("stops"), filled("counts"),
             filled("extents"));
  module.def("split_row", &split_row);
  module.def("cut_column", &cut_column, py::arg("text"), py::arg("row_starts"),
             py::arg("row_stops"), py::arg("separator"), filled("positions"), py::arg("skip"),
             filled("starts"), filled("stops"));
  module.def("read_columns", &read_columns, py::arg("text"), py::arg("row_starts"),
             py::arg("row_stops"), py::arg("separator"), py::arg("skips"), filled("values"),
             filled("spellings"));
  module.def("read_numbers", &read_numbers, py::arg("text"), py::arg("starts"), py::arg("stops"),
             filled("values"), filled("spellings"));
  module.def("gather_bytes", &gather_bytes, py::arg("text"), py::arg("starts"), filled("codes"),
             py::arg("first"));
  module.def("label_cells", &label_cells, py::arg("text"), py::arg("starts"), py::arg("stops"),
             py::arg("digits_alike"), filled("labels"));
}

}  // namespace dpc
