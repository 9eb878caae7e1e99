// Reads the manual's pages, for the tests that hold them to the code.
const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('./paths');

/** @param page is its path from the project's root. */
const readPage = (page) => readFileSync(join(ROOT, page), 'utf8');

/** The paths of the pages in a folder of the project and below it. */
const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name))
    .sort();

/** The fenced blocks of a text, each with its language, the heading that it stands under, and where its code begins. */
function blocksOf(text) {
  let heading;
  return [...text.matchAll(/^#+ ([^\n]*)|^```(\w+)\n(.*?)^```$/gms)].flatMap((match) => {
    const [, title, language, code] = match;
    heading = title ?? heading;
    return title ? [] : { heading, language, code, start: match.index + language.length + 4 };
  });
}

/** The rows of all the tables in a text, as lists of cells, without the heads. */
const rowsOf = (text) =>
  (text.replace(/^\|.*\n\| -.*\n/gm, '').match(/^\|.*/gm) ?? []).map((row) =>
    row
      .split(/(?<!\\)\|/)
      .slice(1, -1)
      .map((cell) => cell.trim().replaceAll('\\|', '|')),
  );

/** What stands between backticks. */
const codeIn = (text) => [...text.matchAll(/`([^`]+)`/g)].map(([, code]) => code);

module.exports = { blocksOf, codeIn, pagesIn, readPage, rowsOf };
