//! From a file's bytes to text, each of whose lines ends with a line feed.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::names::folded;

/// Files that are no tables of text, by how they begin.
const OTHER_FORMATS: [(&[u8], &str); 11] = [
    (b"PK\x03\x04", "a workbook (.xlsx or .ods) or a ZIP archive; save the sheet as CSV"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook (.xls); save the sheet as CSV"),
    (b"\x1F\x8B", "compressed; pipe it in through `gzip -dc`"),
    (b"PAR1\x15", "a Parquet file; export it as CSV"),
    (b"\x89HDF", "an HDF5 file; export it as CSV"),
    (b"%PDF", "a PDF; export the table as CSV"),
    (b"<?xml", "XML; save the table as CSV"),
    (b"<html", "a web page; save the table as CSV"),
    (b"<!DOCTYPE", "a web page; save the table as CSV"),
    (b"\xFF\xFE\0\0", "in UTF-32; save it as UTF-8"),
    (b"\0\0\xFE\xFF", "in UTF-32; save it as UTF-8"),
];

/// The code pages in which Windows and old Macs save text, the commonest first.
const CODE_PAGES: [&Encoding; 14] = {
    use encoding_rs::*;
    [
        WINDOWS_1252,
        WINDOWS_1250,
        WINDOWS_1251,
        WINDOWS_1253,
        WINDOWS_1254,
        WINDOWS_1255,
        WINDOWS_1256,
        WINDOWS_1257,
        WINDOWS_874,
        SHIFT_JIS,
        GBK,
        EUC_KR,
        BIG5,
        MACINTOSH,
    ]
};

const SAMPLE_BYTES: usize = 1 << 16;

pub fn by_name(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("use a name such as utf-8, utf-16 or windows-1250")
}

/// The text, and the code page if one had to be guessed: the first in which most of the `names` appear.
pub fn decode(
    bytes: Vec<u8>,
    given: Option<&'static Encoding>,
    names: &[&str],
) -> Result<(String, Option<&'static Encoding>), String> {
    if let Some((_, format)) = OTHER_FORMATS.iter().find(|(signature, _)| bytes.starts_with(signature)) {
        return Err(format!("it is {format}"));
    }
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let known = Encoding::for_bom(sample).map(|(encoding, _)| encoding).or(given).or_else(|| utf_16(sample));
    let guess = (known.is_none() && str::from_utf8(&bytes).is_err()).then(|| code_page(sample, names));
    let (text, encoding, is_damaged) = known.or(guess).unwrap_or(UTF_8).decode(&bytes);
    if is_damaged && guess.is_none() {
        return Err(format!("it is not valid {}; save it again as UTF-8", encoding.name()));
    } else if text.contains('\0') {
        return Err("it is not text; export the table as CSV".into());
    }
    let mut text = text.into_owned();
    drop(bytes);
    if text.contains('\r') {
        // Python's csv module doubles the carriage return on Windows.
        text = text.replace("\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    }
    // DOS ended a file with this character.
    text.truncate(text.trim_end_matches(['\n', '\u{1a}']).len());
    text.push('\n');
    Ok((text, guess))
}

/// Without a byte-order mark it shows in the digits, every other byte of which is zero.
fn utf_16(sample: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| sample.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|&(_, first)| zeros(first) > sample.len() / 4)
        .map(|found| found.0)
}

fn code_page(sample: &[u8], names: &[&str]) -> &'static Encoding {
    let absent = |page: &&'static Encoding| {
        let text = folded(&page.decode_without_bom_handling(sample).0);
        names.iter().filter(|name| !name.is_ascii() && !text.contains(&folded(name))).count()
    };
    CODE_PAGES.into_iter().min_by_key(absent).expect("there are code pages")
}
