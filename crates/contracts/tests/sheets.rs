//! Sheets of inputs as people save them.

mod support;

use payerd_contracts::{Facts, Inputs, Ledger, Metric};
use proptest::prelude::*;
use support::*;

fn read(bytes: &[u8], codes: &[&str]) -> String {
    let mut inputs = Inputs::default();
    inputs.add_measure(vec!["screening".to_owned()]);
    if let Err(errors) = inputs.read_sheet("in.csv", bytes) {
        return Vec::from_iter(errors.iter().map(ToString::to_string)).join("\n");
    }
    let ledger = Ledger::new(&inputs, YEAR, Facts::default(), Vec::new());
    Vec::from_iter(codes.iter().map(|it| shown(&ledger, it))).join(" ")
}

#[test]
fn spelling_and_encoding_make_no_difference() {
    let clean = "name,value\nrevenue,2500000000.5\ntarget-share,0.855\ngoal-hcc-raf,1.05\n";
    let utf16 =
        Vec::from_iter(format!("\u{feff}{}", clean.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes));
    for sheet in [
        clean.as_bytes(),
        &utf16,
        b"Caf\xe9 contract\r\n\r\nMETRIC;Amount;Note\r\nRevenue;2.500.000.000,50;\r\n;;\r\nTarget Share;85,5 %;x\r\nGoal HCC RAF;1,050\r\n",
        b"name,value\nrevenue,\"$2,500,000,000.50\"\ntarget_share,0.8550000000000001\ngoal-hcc-raf,1050E-3\nadmin-cost,\n",
    ] {
        assert_eq!(read(sheet, &["cost-target", "goal-hcc-raf", "admin-cost"]), "2137500000.43 1.05 lacks admin-cost");
    }
}

#[test]
fn a_fault_names_its_cell_and_its_cause() {
    for (row, words) in [
        ("revenu,1", "row 2, column A (name): \"revenu\" is not a metric"),
        ("revenue,lots", "row 2, column B (value): \"lots\" is not a number"),
        ("revenue,5%", "its unit is USD, not percent"),
        ("revenue,1.500", "ambiguous: it may be 1.5 or 1500"),
        ("goal-hcc-raf,\"1,050\"", "ambiguous: it may be 1050 or 1.05"),
        ("savings-share,50", "write a percentage as 50%"),
        ("savings-share,150%", "cannot be above 100%"),
        ("ccf-rate,-5", "cannot be negative"),
        ("med-cost-target,85%", "a share of revenue is target-share"),
        ("revenue,5\nREVENUE,6", "row 3, column A (name): \"REVENUE\" is given twice"),
        ("cost-basis,revenue", "is not one of med-rx-cost"),
        ("cost-basis,med-cost,,hmo", "a rule holds for the whole contract"),
        ("stratify-by,cohort+planet", "\"planet\" is not one of facility"),
        ("star-3,60%,other", "column C (measure): the contract has no measure \"other\""),
        ("revenue,5,screening", "only a threshold is for one measure"),
        ("revenue,,,,5,01/02/2024,03/04/2024", "is ambiguous: write it as 2024-01-02"),
    ] {
        let message =
            read(format!("name,value,measure,cohort,baseline,baseline_start,baseline_end\n{row}\n").as_bytes(), &[]);
        assert!(message.contains(words), "{row}: {message}");
    }
    assert!(Inputs::default().set_term("revenue", "5").unwrap_err().contains("comes from the sheet"));
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn an_amount_reads_the_same_in_each_spelling([millions, thousands, units, cents] in [1..1000, 0..1000, 0..1000, 0..100]) {
        let expected = format!("-{millions}{thousands:03}{units:03}.{cents:02}");
        for (before, group, mark, after) in [("-$", ",", ".", ""), ("(", ".", ",", ")"), ("", " ", ",", "- USD"), ("$ (", "", ".", ")")] {
            let text = format!("name|value\nrevenue|{before}{millions}{group}{thousands:03}{group}{units:03}{mark}{cents:02}{after}");
            prop_assert_eq!(&read(text.as_bytes(), &["revenue"]), &expected);
        }
    }

    #[test]
    fn no_value_panics(values in prop::array::uniform4("[-($]?[0-9]{0,13}[.,é]?[0-9]{0,30}(e-?[0-9]{1,3})?[%)]?")) {
        let names = ["member-months", "ccf-rate", "revenue", "med-rx-cost"];
        let rows = String::from_iter(names.iter().zip(&values).map(|(name, it)| format!("{name}|{it}\n")));
        let all = Vec::from_iter(Metric::ALL.iter().map(|it| it.code()));
        let shown = read(format!("name|value\n{rows}").as_bytes(), &all);
        prop_assert!(shown.starts_with("in.csv, row") || shown.contains("lacks admin-cost"), "{}", shown);
    }
}
