use ndarray::{ArrayD, arr1, array, s};

use super::{ArrayFile, Table};

fn read(text: &str) -> Result<ArrayD<f64>, String> {
    let table = Table::new(text.into())?;
    let mut values = ArrayD::zeros(table.shape());
    Box::new(table).read(0, values.view_mut()).unwrap();
    Ok(values)
}

#[test]
fn the_way_a_table_is_saved_does_not_matter() {
    for text in [
        "1.5,2,-3\n4,0.25,6e2\n",
        "1.5, 2, -3,\r\n4, .25, 600,\r\n,,,\r\n",
        "1,5;2;-3\r4;0,25;6,0E+02",
        "1.5;2;-3\n4;0.25;600",
        "  1.5   2  −3 # first\n\n  4  0.25 6.0D+02\n",
        "1,5 2 -3\n4 0,25 600",
        "1,5\t2\t-3\n4\t0,25\t600",
        "\"1,5\",2,-3\n4,\"0,25\",600",
        "# charge\n% by hand\nRun 3, of 2024, again, here\n;;\na;b;c\n1,5;2;-3\n4;0,25;600",
        "\"k, low\",k 2,\"k\"\"3\"\n\"1.5\",\"2\",\"-3\"\n4,0.25,600",
        "sep=;\n1,5;2;-3\n4;0,25;600",
        ",0,1,2\n0,1.5,2,-3\n1,4,0.25,600",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,2,-3\n\"2\",4,0.25,600",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 2 -3\n\"2\" 4 0.25 600",
        "\"1\" 1.5 2 -3\n\"2\" 4 0.25 600",
        "#DATA\n#X Y Z\n#####\n#1,2,3\n1.5,2,-3 #NB first\n4,0.25,600\n#END",
        "\u{FFFD}m \u{FFFD}\n\u{FFFD}\u{FFFD}\u{FFFD} 3 of 4\n1.5 2 -3 # \u{FFFD}\n4 0.25 600",
        "\t1.5\t\t2\t–3\n\t4\t\t0.25\t600",
    ] {
        assert_eq!(read(text), Ok(array![[1.5, 2.0, -3.0], [4.0, 0.25, 600.0]].into_dyn()), "{text}");
    }
    assert_eq!(read("True,FALSE\nfalse,inf"), Ok(array![[1.0, 0.0], [0.0, f64::INFINITY]].into_dyn()));
    assert_eq!(read("0,1,2\n3,4,5"), Ok(array![[0.0, 1.0, 2.0], [3.0, 4.0, 5.0]].into_dyn()));
    for text in ["a,b\n1,5\n2,5", "\"k, low\",\"k high\"\n1,5\n2,5", "sep=,\n1,5\n2,5", "1, 5\n2, 5"] {
        assert_eq!(read(text), Ok(array![[1.0, 5.0], [2.0, 5.0]].into_dyn()), "{text}");
    }
}

#[test]
fn one_row_or_one_column_has_one_axis() {
    for text in ["1.5\n2\n3", "1.5 2 3", "1.5,2,3", "1,5\n2\n3", "depth\n1,5\n2,0\n3,0", "sep=;\n1,5\n2,0\n3,0"] {
        assert_eq!(read(text), Ok(arr1(&[1.5, 2.0, 3.0]).into_dyn()), "{text}");
    }
}

#[test]
fn any_rows_are_read_alone() {
    let text = "a b\n1 2\n3 4\n5 6\n";
    for rows in [0..1, 1..3, 2..2] {
        let mut values = ArrayD::zeros(vec![rows.len(), 2]);
        Box::new(Table::new(text.into()).unwrap()).read(rows.start, values.view_mut()).unwrap();
        assert_eq!(values, read(text).unwrap().slice(s![rows, ..]).into_dyn());
    }
}

#[test]
fn what_is_ambiguous_or_broken_is_refused_by_name() {
    for (text, words) in [
        ("1,5\n2,5", "line 1: `1,5` may have a decimal comma"),
        ("1,234\t12\n5,678\t900", "`1,234` the `,` may be decimal or mark thousands"),
        ("1.234;12\n5.678;900", "thousands"),
        ("1.5;2\n3;4,5", "line 2, column 2: `4,5` and `1.5` have different decimal marks"),
        ("0,1,2\n0.5,1.5,2.5", "line 1 may number the columns"),
        ("l.5,2,3\n4,5,6", "line 1: `l.5,2,3` may be a header or a row"),
        ("1,2,3\n4,,6", "line 2, column 2: the cell is empty"),
        ("a,b,c\n1,2,\n4,5,", "line 2, column 3: the cell is empty"),
        ("1.272,5;2\n3;4", "line 1, column 1: `1.272,5` is not a number"),
        (",2,3\n4,5,6", "line 1, column 1: the cell is empty"),
        ("1,2,3\n#N/A,5,6", "line 2, column 1: `#N/A` is not a number"),
        ("1,5;2;3\n#NV;5;6\n7;8;9", "line 2, column 1: `#NV` is not a number"),
        ("#¡VALOR!;#ЗНАЧ!\n1;2", "line 1, column 1: `#¡VALOR!`"),
        ("1 2 #WERT!\n3 4 #WERT!", "line 1, column 3: `#WERT!`"),
        ("1\t2\n####\t4", "line 2, column 1: `####`"),
        ("1\n#NV\n3", "line 2: `#NV` may be a row"),
        ("Err:502\n2\n3", "line 1, column 1: `Err:502`"),
        ("\u{FFFD}1.5\n2\n3", "line 1, column 1: it is not text in UTF-8"),
        ("\"1\",\"2\",\"3\"\n1.5,2,3", "line 1: `\"1\",\"2\",\"3\"` may be a header or a row"),
        ("\"2020\" \"2021\"\n\"1\" 1.5 2", "may be a header or a row"),
        ("\"3\" 1.5 2\n\"7\" 3 4", "does not count the rows"),
        ("ncols 2\nnrows 3\n1 2\n3 4", "promises 3 lines of 2 values"),
        ("1;2;3\n;;\n4;5;6", "line 2 is a row of empty cells"),
        ("1 2 3\n4 5", "line 2 has 2 values, but the rows above it have 3"),
        ("1,2,3\n4,5,6\nTotal,7,9", "line 3, column 1: `Total`"),
        (",a,b\n0.5,1,2\n1.5,3,4", "does not count the rows"),
        ("1\t\t2\n\t3\t4", "line 1, column 2: the cell is empty"),
        ("1\t2\t\n\t3\t4", "line 2, column 1: the cell is empty"),
        ("Made by me\n1,2\n3,4", "line 2: `1,2` may have a decimal comma"),
        ("Temperature, in K\n1,5\n2,5\n3,25", "may have a decimal comma"),
        ("NA,1\n2,3\n4,5", "line 1, column 1: `NA` is not a number"),
        ("NA\n1\n2", "`NA` is not a number"),
        ("None,None\n2,3.5", "`None` is not a number"),
        ("***** 2.0\n1 2", "`*****` is not a number"),
        ("oops,1\n2,3.5\n4,5", "may be a header or a row"),
        ("  a b\n0 1.5 2\n1 3 4", "line 1 is one name short"),
        ("a,b\n", "no row"),
        ("", "no row"),
    ] {
        let outcome = read(text);
        assert!(outcome.as_ref().is_err_and(|message| message.contains(words)), "{text}: {outcome:?}");
    }
}

#[test]
fn numbered_columns_cannot_give_the_grid_its_shape() {
    let is_plain = |text: &str| Table::new(text.into()).unwrap().check_shape_is_plain().is_ok();
    assert!(!is_plain("0,1,2\n1,1,1\n1,0,1") && !is_plain("0,1\n1.5,2.5") && !is_plain("0\n1.5\n2.5"));
    assert!(
        ["0.0,1,2\n1,1,1", "a,b,c\n0,1,2\n1,1,1", "0.0\n1\n2", "0 1 2", ",0,1\n0,1,1\n1,0,1"].map(is_plain)
            == [true; 5]
    );
}

#[test]
fn an_esri_grid_has_nan_where_it_has_no_data() {
    for header in ["NCOLS 2\nNROWS 2\ncellsize 30\nNODATA_value -1\n0 1\n-1 4", "ncols 2\nnrows 2\n0 1\n-9999.0 4"] {
        let values = read(header).unwrap().mapv(|value| (!value.is_nan()).then_some(value));
        assert_eq!(values, array![[Some(0.0), Some(1.0)], [None, Some(4.0)]].into_dyn());
    }
}
