#include "kernels/reading/cells.hpp"

#include <algorithm>
#include <charconv>
#include <cstring>
#include <limits>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

namespace dpc {
namespace {

constexpr size_t kNone = std::string_view::npos;

bool is_blank(char c) { return c == ' ' || c == '\t'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }

std::string_view trimmed(std::string_view cell) {
  while (!cell.empty() && is_blank(cell.front())) cell.remove_prefix(1);
  while (!cell.empty() && is_blank(cell.back())) cell.remove_suffix(1);
  return cell;
}

using Bytes = uint8_t __attribute__((vector_size(16)));

Bytes load_bytes(const char* from) {
  Bytes bytes;
  std::memcpy(&bytes, from, sizeof bytes);
  return bytes;
}

// Of lanes that add up to less than 256.
size_t sum_of(Bytes lanes) {
  uint64_t halves[2];
  std::memcpy(halves, &lanes, sizeof lanes);
  return (halves[0] + halves[1]) * 0x0101010101010101 >> 56;
}

size_t count_of(char c, std::string_view text) {
  size_t count = 0, at = 0;
  while (at + sizeof(Bytes) <= text.size()) {
    Bytes found{};
    for (int i = 0; i < 15 && at + sizeof(Bytes) <= text.size(); ++i, at += sizeof(Bytes)) {
      found -= Bytes(load_bytes(text.data() + at) == uint8_t(c));
    }
    count += sum_of(found);
  }
  for (; at < text.size(); ++at) count += text[at] == c;
  return count;
}

char shape_of(char c) { return is_digit(c) ? '0' : c; }

// A bit for each lane, of lanes that are all ones or all zeros.
uint32_t bits_of(Bytes lanes) {
#ifdef __SSE2__
  return _mm_movemask_epi8(__m128i(lanes));
#else
  constexpr Bytes kBits = {1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128};
  constexpr Bytes kLow = {255, 255, 255, 255, 255, 255, 255, 255};
  return sum_of(lanes & kBits & kLow) | sum_of(lanes & kBits & ~kLow) << 8;
#endif
}

constexpr size_t kWindow = 2 * sizeof(Bytes);

// A bit for each `c` in the window that begins at `at`, which is within the row.
inline uint32_t places_of(char c, std::string_view row, size_t at) {
  if (row.size() < kWindow) {
    uint32_t places = 0;
    for (size_t i = at; i < row.size(); ++i) places |= uint32_t(row[i] == c) << (i - at);
    return places;
  }
  const size_t start = std::min(at, row.size() - kWindow);
  const auto half = [&](size_t from) {
    return bits_of(Bytes(load_bytes(row.data() + from) == uint8_t(c)));
  };
  return (half(start) | half(start + sizeof(Bytes)) << 16) >> (at - start);
}

size_t end_of_cell(std::string_view row, size_t at, char separator) {
  for (; at < row.size(); at += kWindow) {
    uint32_t ends = places_of(separator, row, at);
    if (separator == ' ') ends |= places_of('\t', row, at);
    if (ends) return at + __builtin_ctz(ends);
  }
  return row.size();
}

// Without floating-point from_chars, long numbers are left to Python.
[[gnu::noinline]] bool read_long_number([[maybe_unused]] std::string_view digits,
                                        [[maybe_unused]] double& value) {
#ifdef __cpp_lib_to_chars
  char plain[64];
  if (digits.size() > sizeof plain) return false;
  char* end = std::replace_copy(digits.begin(), digits.end(), plain, ',', '.');
  const auto [stop, error] = std::from_chars(plain, end, value);
  return stop == end && error == std::errc();
#else
  return false;
#endif
}

}  // namespace

bool is_plain_ascii(std::string_view text) {
  uint8_t bits = 0;
  for (const uint8_t c : text) bits |= c | uint8_t(c - 1);
  return bits < 128;
}

bool Lines::next(std::string_view& line) {
  if (at_ >= text_.size()) return false;
  if (feed_ < at_) feed_ = text_.find('\n', at_);
  line = text_.substr(at_, feed_ - at_);
  line = line.substr(0, line.find('\r'));
  at_ += line.size() + 1;
  if (at_ == feed_) ++at_;
  return true;
}

CellCursor::CellCursor(std::string_view row, char separator, size_t at)
    : row_(row), separator_(separator), at_(at) {
  if (!row.empty() && row[0] == kPacked) {
    separator_ = kPacked;
    at_ = std::max<size_t>(at, 1);
  }
}

bool CellCursor::next(std::string_view& cell) {
  const size_t size = row_.size();
  const bool is_spaced = separator_ == ' ';
  while (at_ < size && (row_[at_] == ' ' || (is_spaced && row_[at_] == '\t'))) ++at_;
  if (at_ > size || (is_spaced && at_ == size)) return false;

  if (at_ < size && row_[at_] == '"' && separator_ != kPacked) {
    const size_t close = row_.find('"', at_ + 1);
    if (close != kNone && (is_spaced || close + 1 == size || row_[close + 1] == separator_)) {
      cell = trimmed(row_.substr(at_ + 1, close - at_ - 1));
      at_ = close + (is_spaced ? 1 : 2);
      return true;
    }
    is_plain_ = false;
  }
  const size_t stop = end_of_cell(row_, at_, separator_);
  cell = trimmed(row_.substr(at_, stop - at_));
  at_ = stop + 1;
  return true;
}

void CellCursor::skip(size_t count) {
  // A window at a time, as long as no quotation mark can hide a separator.
  const std::string_view row = row_;
  size_t passed = at_;
  for (size_t at = at_; count > 0 && separator_ != ' ' && at < row.size(); at += kWindow) {
    if (places_of('"', row, at)) break;
    for (uint32_t ends = places_of(separator_, row, at); ends && count > 0; ends &= ends - 1) {
      passed = at + __builtin_ctz(ends) + 1;
      --count;
    }
  }
  at_ = passed;
  for (std::string_view cell; count > 0 && next(cell);) --count;
}

std::string_view without_stray_marks(std::string_view line, char separator) {
  while (!line.empty() && line.back() != separator && (line.back() == ',' || line.back() == ';')) {
    line.remove_suffix(1);
  }
  return line;
}

RowSize measure_row(std::string_view row, char separator) {
  const bool is_full = !row.empty() && row.back() != separator && !is_blank(row.back());
  if (is_full && separator != ' ' && row.find('"') == kNone) {
    const auto count = int32_t(1 + count_of(separator, row));
    return {count, count};
  }
  RowSize size{0, 0};
  CellCursor cursor(row, separator);
  for (std::string_view cell; cursor.next(cell);) {
    ++size.count;
    if (!cell.empty()) size.extent = size.count;
  }
  if (!cursor.is_plain()) size.count = -1;
  return size;
}

void make_shape(std::string& cell) {
  for (char& c : cell) c = shape_of(c);
}

bool has_shape(std::string_view cell, std::string_view shape) {
  if (cell.size() != shape.size()) return false;
  size_t at = 0, differences = 0;
  for (; at + sizeof(Bytes) <= cell.size(); at += sizeof(Bytes)) {
    const Bytes bytes = load_bytes(cell.data() + at), digits = bytes - '0';
    const Bytes found = bytes - (digits & Bytes(digits <= 9));
    differences |= bits_of(Bytes(found != load_bytes(shape.data() + at)));
  }
  for (; at < cell.size(); ++at) differences |= shape_of(cell[at]) != shape[at];
  return differences == 0;
}

Spelling read_number(std::string_view cell, double& value) {
  value = std::numeric_limits<double>::quiet_NaN();
  if (cell.empty()) return kEmpty;
  const bool is_stored = cell[0] == kStored;
  cell.remove_prefix(is_stored);
  const bool is_negative = !cell.empty() && cell[0] == '-';
  cell.remove_prefix(is_negative || (!cell.empty() && cell[0] == '+'));

  size_t at = 0, mark = kNone;
  uint64_t digits = 0;
  const auto take_digits = [&] {
    for (; at < cell.size() && is_digit(cell[at]); ++at) digits = 10 * digits + (cell[at] - '0');
  };
  take_digits();
  if (at < cell.size() && (cell[at] == '.' || cell[at] == ',')) {
    mark = at++;
    take_digits();
  }
  const size_t n_digits = at - (mark != kNone), decimals = mark == kNone ? 0 : at - mark - 1;
  if (n_digits == 0) return kOther;

  static constexpr double kTens[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                     1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  double size;
  if (at == cell.size() && n_digits <= 15) {
    size = double(digits) / kTens[decimals];  // both are exact, so it rounds once
  } else if (double read; read_long_number(cell, read)) {
    size = read;
  } else {
    return kOther;
  }
  value = is_negative ? -size : size;
  if (mark == kNone || is_stored) return kUnmarked;
  const bool is_doubtful =
      at == cell.size() && decimals == 3 && mark >= 1 && mark <= 3 && cell[0] != '0';
  return Spelling((cell[mark] == '.' ? kPoint : kComma) + is_doubtful);
}

[[gnu::flatten]] void read_row(std::string_view row, char separator,
                               const std::vector<NumberColumn>& columns, size_t index) {
  CellCursor cursor(row, separator);
  for (const NumberColumn& column : columns) {
    std::string_view cell;
    cursor.skip(column.skip);
    cursor.next(cell);
    column.spellings[index] = read_number(cell, column.values[index]);
  }
}

}  // namespace dpc
