#include <unordered_map>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "bindings/arrays.hpp"
#include "kernels/reading/cells.hpp"

namespace dpc {
namespace {

using Offsets = Array<int64_t>;

constexpr size_t kAhead = 16;  // rows

// It holds the buffer, so that no other thread can resize it meanwhile.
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
  // A column's cells are a row apart, which is too far for the processor to guess.
  void prefetch(int64_t offset) const {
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

size_t count_lines(const py::buffer& buffer) {
  const Text text(buffer);
  Lines lines(text.all());
  size_t count = 0;
  for (std::string_view line; lines.next(line);) ++count;
  return count;
}

// For each line its start, stop, number of cells and extent.
py::tuple measure_lines(const py::buffer& buffer, char separator, size_t count) {
  const Text text(buffer);
  Offsets starts(count), stops(count);
  Array<int32_t> counts(count), extents(count);
  Lines lines(text.all());
  std::string_view line;
  for (size_t i = 0; i < count; ++i) {
    require(lines.next(line), "the text has too few lines");
    line = without_stray_marks(line, separator);
    const RowSize size = measure_row(line, separator);
    starts.mutable_data()[i] = text.offset(line);
    stops.mutable_data()[i] = text.offset(line) + line.size();
    counts.mutable_data()[i] = size.count;
    extents.mutable_data()[i] = size.extent;
  }
  return py::make_tuple(starts, stops, counts, extents);
}

py::list split_row(const py::buffer& buffer, char separator) {
  const Text text(buffer);
  CellCursor cursor(text.all(), separator);
  py::list cells;
  for (std::string_view cell; cursor.next(cell);) cells.append(py::bytes(cell.data(), cell.size()));
  return cells;
}

// The bounds of the cell `skip` cells after each row's position, which moves on past it.
Offsets cut_column(const py::buffer& buffer, const Offsets& row_starts, const Offsets& row_stops,
                   char separator, Array<uint32_t>& positions, size_t skip) {
  const Text text(buffer);
  const size_t count = length(row_starts);
  const int64_t *from = reading(row_starts, {count}), *to = reading(row_stops, {count});
  uint32_t* at = writing(positions, {count});
  Offsets bounds({size_t{2}, count});
  int64_t *start = bounds.mutable_data(), *stop = start + count;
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
  return bounds;
}

py::tuple read_numbers(const py::buffer& buffer, const Offsets& starts, const Offsets& stops) {
  const Text text(buffer);
  const size_t count = length(starts);
  const int64_t *start = reading(starts, {count}), *stop = reading(stops, {count});
  Array<> values(count);
  Array<uint8_t> spellings(count);
  double* value = values.mutable_data();
  uint8_t* spelling = spellings.mutable_data();
  for (size_t i = 0; i < count; ++i) {
    text.prefetch(start[std::min(i + kAhead, count - 1)]);
    spelling[i] = read_number(text.part(start[i], stop[i]), value[i]);
  }
  return py::make_tuple(values, spellings);
}

// Equal cells get equal labels, counted in order of appearance.
Array<int32_t> label_cells(const py::buffer& buffer, const Offsets& starts, const Offsets& stops,
                           bool digits_alike) {
  const Text text(buffer);
  const size_t count = length(starts);
  const int64_t *start = reading(starts, {count}), *stop = reading(stops, {count});
  Array<int32_t> labels(count);
  int32_t* label = labels.mutable_data();
  std::unordered_map<std::string, int32_t> known;
  std::string key, last;
  for (size_t i = 0; i < count; ++i) {
    text.prefetch(start[std::min(i + kAhead, count - 1)]);
    key = text.part(start[i], stop[i]);
    if (digits_alike) {
      for (char& c : key) c = c >= '0' && c <= '9' ? '0' : c;
    }
    const bool repeats = i > 0 && key == last;
    label[i] = repeats ? label[i - 1] : known.try_emplace(key, int32_t(known.size())).first->second;
    key.swap(last);
  }
  return labels;
}

}  // namespace

void bind_reading(py::module_& module) {
  module.def("room_for_text", &room_for_text);
  module.def("count_lines", &count_lines);
  module.def("measure_lines", &measure_lines);
  module.def("split_row", &split_row);
  module.def("cut_column", &cut_column, py::arg("text"), py::arg("starts"), py::arg("stops"),
             py::arg("separator"), py::arg("positions").noconvert(), py::arg("skip"));
  module.def("read_numbers", &read_numbers);
  module.def("label_cells", &label_cells);
}

}  // namespace dpc
