// Holds the reference to the code, in both directions, and checks the manual's links.
const { readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');
const { helpText } = require('../../dist/commands/help');
const { COMMANDS } = require('../../dist/config/commands');
const { COMMAND_OPTIONS, flagOf, OPTIONS } = require('../../dist/config/definitions');
const { JOURNAL_COLUMNS } = require('../../dist/history/journal');
const { blocksOf, brokenLinksIn, codeIn, linksIn, PAGES, pagesIn, readPage, rowsOf } = require('../support/pages');
const { ROOT } = require('../support/paths');

const OWN_COMMANDS = Object.keys(COMMANDS).filter((spelling) => !spelling.includes(':'));

const reference = (name) => readPage(`docs/reference/${name}.md`);
const sorted = (items) => [...new Set(items)].sort();

/** The groups of `lockstep help`, each as its title and its rows. */
const helpGroups = () =>
  Object.fromEntries(
    [...helpText().matchAll(/^(\S.*):\n((?: .*\n)+)/gm)].map(([, title, rows]) => [
      title,
      rows
        .replace(/\n {3,}/g, ' ')
        .trim()
        .split(/\n +/)
        .map((row) => row.split(/ {2,}/)),
    ]),
  );

test('the commands are all there, grouped by task as in the help', () => {
  const groups = reference('commands')
    .split('\n## ')
    .slice(1, 5)
    .map((section) => [section.split('\n')[0], rowsOf(section).map(([command]) => /\w+/.exec(command)[0])]);
  expect(groups).toEqual(groups.map(([title]) => [title, helpGroups()[title].map(([command]) => command)]));
  expect(groups.flatMap(([, commands]) => commands).sort()).toEqual(sorted(OWN_COMMANDS));
});

test('each setting stands once, with its flag, its default and the commands that take it', () => {
  const rows = rowsOf(reference('settings')).filter((cells) => cells[1].startsWith('`--'));
  const takers = (name) => OWN_COMMANDS.filter((command) => COMMANDS[command].options.includes(name));
  const wanted = Object.entries(OPTIONS).map(([name, { variable, fallback }]) =>
    [variable, `--${flagOf(name)}`, fallback ?? [], name in COMMAND_OPTIONS ? takers(name) : []].flat(),
  );
  expect(rows.map((cells) => codeIn(cells.slice(0, -1).join())).sort()).toEqual(wanted.sort());
});

test('the exit codes are those of the help', () => {
  expect(rowsOf(reference('exit-codes')).map((cells) => cells.slice(0, 2))).toEqual(helpGroups()['Exit codes']);
});

test("the journal's DDL is the code's, and each column is explained", () => {
  const page = reference('stored-data');
  const columns = JOURNAL_COLUMNS.split(/,\s*/);
  expect(blocksOf(page)[0].code.match(/(?<=^ +)\w[^,\n]*/gm)).toEqual(columns);
  const explained = rowsOf(page.split('\n## The journal')[1].split('\n#')[0]).flatMap(([names]) => codeIn(names));
  expect(sorted(explained)).toEqual(sorted(columns.map((column) => column.split(' ')[0])));
});

test('no other page has the DDL, or a table of exit codes or of settings', () => {
  const pagesWith = (pattern) => PAGES.filter((page) => pattern.test(readPage(page)));
  expect(
    [/apply_order \w+ NOT NULL/i, /^\| [0-8] +\|.*\n\| [4-8] +\|/m, /^\| `MIGRATE_\w+` +\|/m].map(pagesWith),
  ).toEqual([['docs/reference/stored-data.md'], ['docs/reference/exit-codes.md'], ['docs/reference/settings.md']]);
});

test('every event that the code logs is listed, and no other', () => {
  const source = readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => readFileSync(join(ROOT, 'src', name), 'utf8'))
    .join('\n');
  const listed = rowsOf(reference('logs')).flatMap(([events]) => codeIn(events));
  const logged = [...source.matchAll(/(?:\blog\??(?:\.\w+|\[[^\]]*\])\(\s*|\bevent: (?='\w+\.))'([\w.-]+)'/g)];
  expect(logged.length).toBeGreaterThan(80);
  expect(logged.map(([, event]) => event).filter((event) => !listed.includes(event))).toEqual([]);
  // The code puts these two names together from the direction of the run.
  const composed = ['migration.applied', 'migration.reverted'];
  expect(listed.filter((event) => !source.includes(`'${event}'`) && !composed.includes(event))).toEqual([]);
});

test('every link leads to a file and a heading, and the index has every page', () => {
  expect(brokenLinksIn(ROOT)).toEqual([]);
  const indexed = ['docs/README.md', ...linksIn('docs/README.md').map(({ target }) => target)];
  expect(pagesIn('docs').filter((page) => !indexed.includes(page))).toEqual([]);
});
