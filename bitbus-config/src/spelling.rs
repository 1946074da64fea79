//! Words as people spell them.

/// The Jaro-Winkler similarity, from 0 to 1, above which a word may be a typo for another.
const MIN_SIMILARITY: f64 = 0.8;

/// The usual spelling of a key or a choice: lower case, with `_` between its words.
pub(crate) fn plain(word: &str) -> String {
    word.trim().to_lowercase().replace(['-', ' '], "_")
}

/// The choice that `word` is most likely a typo for, if any is near enough.
pub fn nearest<'a>(word: &str, choices: &[&'a str]) -> Option<&'a str> {
    let word = plain(word);
    let mut best = None;
    let mut best_similarity = 0.0;
    for &choice in choices {
        let similarity = strsim::jaro_winkler(&word, &plain(choice));
        if similarity > MIN_SIMILARITY && similarity >= best_similarity {
            best = Some(choice);
            best_similarity = similarity;
        }
    }
    best
}
