#include "kernels/reading/cells.hpp"

#include <algorithm>
#include <charconv>
#include <cstring>
#include <limits>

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

// The high bit of each of the eight bytes that equals `c`.
uint64_t matches(uint64_t bytes, char c) {
  constexpr uint64_t kOnes = 0x0101010101010101, kLow = 0x7f * kOnes;
  const uint64_t differences = bytes ^ (uint8_t(c) * kOnes);
  return ~(((differences & kLow) + kLow) | differences | kLow);
}

// Without floating-point from_chars, long numbers are left to Python.
bool read_long_number([[maybe_unused]] std::string_view digits, [[maybe_unused]] double& value) {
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
  size_t stop = at_;
  while (stop < size && row_[stop] != separator_ && !(is_spaced && row_[stop] == '\t')) ++stop;
  cell = trimmed(row_.substr(at_, stop - at_));
  at_ = stop + 1;
  return true;
}

void CellCursor::skip(size_t count) {
  // Eight bytes at a time, as long as no quotation mark can hide a separator.
  size_t at = at_, last = kNone;
  for (uint64_t bytes; separator_ != ' ' && at + 8 <= row_.size(); at += 8) {
    std::memcpy(&bytes, row_.data() + at, 8);
    const size_t found = (matches(bytes, separator_) >> 7) * 0x0101010101010101 >> 56;
    if (found > count || matches(bytes, '"')) break;
    count -= found;
    last = found ? at + 7 : last;
    if (count == 0) break;
  }
  if (last != kNone) at_ = row_.rfind(separator_, last) + 1;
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
    int32_t count = 1;
    for (const char c : row) count += c == separator;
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

Spelling read_number(std::string_view cell, double& value) {
  value = std::numeric_limits<double>::quiet_NaN();
  if (cell.empty()) return kEmpty;
  const bool is_stored = cell[0] == kStored;
  cell.remove_prefix(is_stored);
  const bool is_negative = !cell.empty() && cell[0] == '-';
  cell.remove_prefix(is_negative || (!cell.empty() && cell[0] == '+'));

  size_t at = 0, mark = kNone;
  uint64_t digits = 0;
  for (; at < cell.size(); ++at) {
    if (is_digit(cell[at])) {
      digits = 10 * digits + (cell[at] - '0');
    } else if ((cell[at] == '.' || cell[at] == ',') && mark == kNone) {
      mark = at;
    } else {
      break;
    }
  }
  const size_t n_digits = at - (mark != kNone), decimals = mark == kNone ? 0 : at - mark - 1;
  if (n_digits == 0) return kOther;

  constexpr double kTens[] = {1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                              1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  double size;
  if (at == cell.size() && n_digits <= 15) {
    size = double(digits) / kTens[decimals];  // both are exact, so it rounds once
  } else if (!read_long_number(cell, size)) {
    return kOther;
  }
  value = is_negative ? -size : size;
  if (mark == kNone || is_stored) return kUnmarked;
  const bool is_doubtful =
      at == cell.size() && decimals == 3 && mark >= 1 && mark <= 3 && cell[0] != '0';
  return Spelling((cell[mark] == '.' ? kPoint : kComma) + is_doubtful);
}

}  // namespace dpc
