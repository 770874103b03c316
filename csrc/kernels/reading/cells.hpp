// Finding the lines, cells and plain numbers of a UTF-8 text, without copying it. Whatever is not
// plain is only flagged, and left to the Python layer, which words the notes and errors.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace dpc {

// UTF-8 never uses these bytes. In a packed row, which has no quoting, the first precedes each
// cell. The second precedes a number that a workbook stored as such.
constexpr char kPacked = '\xff', kStored = '\xfe';

// Whether it has neither a zero nor a byte above 127.
bool is_plain_ascii(std::string_view text);

class Lines {
 public:
  explicit Lines(std::string_view text) : text_(text), feed_(text.find('\n')) {}
  // A line ends in LF, CR LF or CR.
  bool next(std::string_view& line);

 private:
  std::string_view text_;
  size_t at_ = 0, feed_;
};

// The cells of one row. A space as the separator stands for any white space.
class CellCursor {
 public:
  CellCursor(std::string_view row, char separator, size_t at = 0);
  // Trimmed and unquoted.
  bool next(std::string_view& cell);
  void skip(size_t count);
  size_t position() const { return at_; }
  // False once a quotation mark is doubled, left open or followed by text.
  bool is_plain() const { return is_plain_; }

 private:
  std::string_view row_;
  char separator_;
  size_t at_;
  bool is_plain_ = true;
};

struct RowSize {
  int32_t count;   // negative if the quoting is not plain
  int32_t extent;  // the cells up to the last that is filled
};

// A spreadsheet that saves a file of another separator pads the lines with its own.
std::string_view without_stray_marks(std::string_view line, char separator);
RowSize measure_row(std::string_view row, char separator);

// A cell's shape has a 0 for each of its digits.
void make_shape(std::string& cell);
bool has_shape(std::string_view cell, std::string_view shape);

// In 1.234 or 1,234 the mark could also part thousands, so it is doubtful.
enum Spelling : uint8_t {
  kEmpty,
  kUnmarked,
  kPoint,
  kDoubtfulPoint,
  kComma,
  kDoubtfulComma,
  kOther
};

// Takes either mark as decimal. `value` is correctly rounded, or NaN for kEmpty and kOther.
Spelling read_number(std::string_view cell, double& value);

struct NumberColumn {
  size_t skip;  // the cells between it and the column before
  double* values;
  uint8_t* spellings;
};

// Fills place `index` of each column. A cell that the row lacks is empty.
void read_row(std::string_view row, char separator, const std::vector<NumberColumn>& columns,
              size_t index);

}  // namespace dpc
