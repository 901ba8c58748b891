//! Tables as people save them. Each that is read holds y = 1.5 + 1000 t, for t = 0.5, 1 and 2.

use serde_json::Value;

use crate::fit::with_table;
use crate::{assert_has, assert_near, assert_refused, output, stderr};

const PLAIN: &str = "t,y\n0.5,501.5\n1,1001.5\n2,2001.5\n";
const MODEL: &str = "y=a+b*t";

/// Gives the warnings.
#[track_caller]
fn assert_read(table: impl AsRef<[u8]>, arguments: &str) -> String {
    let output = output(with_table(&table).path(), &format!("fit table {arguments} --json"));
    let (table, message) = (String::from_utf8_lossy(table.as_ref()), stderr(&output));
    let found: Value =
        serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{table:?}: {message}"));
    assert_eq!(found["points"], 3, "{table:?}");
    assert_near(&found["parameters"]["a"]["value"], 1.5, 1e-8);
    assert_near(&found["parameters"]["b"]["value"], 1000.0, 1e-8);
    message.lines().filter(|line| line.starts_with("warning")).collect()
}

#[test]
fn delimiters_quotes_titles_and_comments_need_no_word() {
    for table in [
        PLAIN.trim_end(),
        &PLAIN.replace('\n', "\r\n"),
        &PLAIN.replace('\n', "\r"),
        &PLAIN.replace(',', "\t"),
        &PLAIN.replace(',', " ,  "),
        &PLAIN.replace('\n', ",\n\n  \n,,\n"),
        &format!("```csv\n{PLAIN}```\n"),
        &format!("sep=,\n\"Run 5, y against t\nY,7\nGain,2\n\n{PLAIN}"),
        "t;y\n0,5;501,5\n1;1.001,5\n2;2\u{a0}001,5\n",
        "t,y\n\"0,5\",\"501,5\"\n1,\"1001,5\"\n2,\"2001,5\"\n",
        "\"t\", \"y\"\n+.5,5.015D2\n1,\"1,001.5\"\n2,2'001.5\n",
        "# y = a + b * t, it's \"fine\n# t y\n 0.5   501.5\n# a note\n1 \t1001.5 # another\n2\t2001.5\n",
        "t / s   Sample name  y\n0.5  a  501.5\n1  b  1001.5\n2  c  2001.5\n",
        "[T] (mM),Y（m）\n0.5,501.5\n1,1001.5\n2,2001.5\n",
        "T (in s) Y [m]\n0,5  501,5\n1  1001,5\n2  2001,5\n",
        "note,\"Y\n(m)\",t / s\n\"a, \"\"b\"\"\nc\",501.5,0.5\n5\" disk,1001.5,1\n,2001.5,2\n",
    ] {
        assert_eq!(assert_read(table, MODEL), "", "{table:?}");
    }
    assert_read("g,t,y\né 1,0.5,501.5\ne\u{301}\u{a0}1,1,1001.5\n é  1,2,2001.5\n", "y=a+b*t --by g");
    assert_read(&PLAIN[4..], "y=a+b*t --columns t,y");
    assert_read("t;y\n0,5;501,5\n1;1001,5\n2;2001,5\n", "y=a+b*t --delimiter semicolon --decimal comma");
    assert_read(PLAIN.replace("t,y", "Elapsed time,y"), "y=a+b*elapsed_time");
    assert_read(PLAIN.replace("t,y", "t (min),t (s)"), "'\"t (s)\" = a + b*\"t (min)\"'");
}

#[test]
fn encodings_are_told_by_their_marks_or_by_the_names() {
    let accented = PLAIN.replace("t,y", "Durée (µs),y");
    let units = || accented.encode_utf16();
    for table in [
        format!("\u{feff}{accented}").into_bytes(),
        [0xFEFF].into_iter().chain(units()).flat_map(u16::to_le_bytes).collect(),
        [0xFEFF].into_iter().chain(units()).flat_map(u16::to_be_bytes).collect(),
        units().flat_map(u16::to_le_bytes).collect(),
        units().map(|unit| unit as u8).collect(),
    ] {
        assert_read(&table, "y=a+b*duree");
        assert_read(&table, "y=a+b*Durée");
    }
    let russian = [b"\xC2\xF0\xE5\xEC\xFF", &PLAIN.as_bytes()[1..]].concat();
    assert_has(&assert_read(&russian, "y=a+b*время"), &["windows-1251"]);
    assert_eq!(assert_read(&russian, "y=a+b*время --encoding cp1251"), "");
}

#[test]
fn what_is_left_out_is_said_with_its_lines() {
    for (table, words) in [
        (
            format!("{PLAIN}3,\n\n,7\n4,NA\n#N/A,1\n5,NaN\n"),
            ["5 rows are left out for an empty", "lines 5, 7, 8, 9, 10"],
        ),
        (PLAIN.replace("y\n", "y\ns,m\n") + "Exported on Monday\n", ["as text", "lines 2, 6"]),
        (PLAIN.replace(',', " | ").replace("y\n", "y\n---|---\n"), ["as text", "line 2"]),
        (format!("-1,-998.5\n{PLAIN}"), ["above the header", "line 1"]),
        (format!("{PLAIN}#3,9\n"), ["as comments", "line 5"]),
        (format!("{PLAIN}Total,3504.5\n"), ["as totals", "line 5"]),
        (
            "n,t,y\na,0.5,501.5\nb,1,1001.5\nc,2,2001.5\nSum,3.5,3504.5\nMean,1.2,1168\n".into(),
            ["as totals", "lines 5, 6"],
        ),
        ("t,y,n\n0.5,501.5,a\n1,1001.5\n2,2001.5,c\n".into(), ["fewer cells", "line 3"]),
    ] {
        assert_has(&assert_read(table, MODEL), &words);
    }
}

#[test]
fn what_is_ambiguous_or_no_table_is_refused_with_its_cause() {
    let cases: [(&[u8], _); 18] = [
        (b"PK\x03\x04\x14\0", ["workbook", "as CSV"]),
        (b"\xD0\xCF\x11\xE0\xA1", [".xls", "as CSV"]),
        (b"[{\"t\": 1, \"y\": 2}]", ["JSON", "as CSV"]),
        (b"\x7FELF\x02\x01\x01\0", ["not text", "as CSV"]),
        (b"", ["empty", "header"]),
        (b"t,y\n", ["no row", "`y`, `t`"]),
        (b"1,2\n2,4\n3,6\n", ["no header", "--columns"]),
        (b"t,y,y\n1,2,3\n2,4,6\n", ["column 2", "rename"]),
        (b"t;y\n1;1.234\n2;987\n", ["line 2 has `1.234`", "--decimal"]),
        (b"t,y\n1,987\n2,\"1,234\"\n", ["line 3 has `1,234`", "--decimal"]),
        (b"t;y\n1;0,5\n2;0.75\n", ["line 3, column `y`", "comma of line 2"]),
        (b"t,y\n1,2,5\n2,4,5\n", ["line 2 has 3 cells", "semicolons"]),
        (b"t y z\n1 2 3\n2 4\n3 6 9\n", ["line 3 has 2 cells", "NA"]),
        (b"t,y\n1,2\n2,<0.1\n3,inf\n", ["line 3, column `y`: `<0.1`", "empty it"]),
        (b"t,y\n1 s,2 V\n2 s,4 V\n", ["line 2, column `y`", "`2 V`"]),
        (b"t,y\n1,2\n#DIV/0!,4\n", ["line 3, column `t`", "#DIV/0!"]),
        (b"t,y,n\n1,2,\"a\n2,4,b\n3,6,c\"\n4,8,d\n", ["line 2", "quote"]),
        (b"t,y\n1,2\n2,4\n\ny,t\n6,3\n", ["line 5", "one table"]),
    ];
    for (table, words) in cases {
        assert_refused(with_table(table).path(), &format!("fit table {MODEL}"), &words);
    }
}
