// Reads the manual's pages, for the tests that hold them to the code.
const { existsSync, readdirSync, readFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { ROOT } = require('./paths');

/** @param page is its path from the project's root. */
const readPage = (page, root = ROOT) => readFileSync(join(root, page), 'utf8');

/** The paths of the pages in a folder of the project and below it. */
const pagesIn = (folder) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join(folder, name))
    .sort();

const PAGES = ['README.md', ...pagesIn('docs'), ...pagesIn('helm')];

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

const linksIn = (page) =>
  [...readPage(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].map(([text, file, anchor]) => ({
    text: `${page}: ${text}`,
    target: file ? join(dirname(page), file) : page,
    anchor,
  }));

/** The links that lead to no file or no heading, in the project or in an installed copy of it. */
function brokenLinksIn(root) {
  const anchorsIn = (page) =>
    readPage(page, root)
      .match(/(?<=^#+ ).*/gm)
      .map((title) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
  const isSound = ({ target, anchor }) =>
    existsSync(join(root, target)) && (!anchor || anchorsIn(target).includes(anchor));
  return PAGES.flatMap(linksIn).flatMap((link) => (isSound(link) ? [] : link.text));
}

module.exports = { blocksOf, brokenLinksIn, codeIn, linksIn, PAGES, pagesIn, readPage, rowsOf };
