const { planUndo, planUp } = require('../../../dist/history/plan');
const { surveyOf } = require('../../../dist/history/survey');

const FILES = ['1-a.js', '2-b.js', '3-c.js', '4-d.js'].map((name) => ({
  name,
  path: `/app/migrations/${name}`,
  checksum: 'same',
}));
const fileNamed = (letter) => FILES.find(({ name }) => name.includes(`-${letter}`))?.name ?? `9-${letter}.js`;
const lettersOf = (migrations) => migrations.map(({ name }) => name[2]).join('');

/** `runs` has a letter for each applied file, in the order of applying, and a blank between two runs. */
function surveyAfter(runs, files = FILES) {
  const entries = runs
    .split(' ')
    .flatMap((letters, run) => [...letters].map((letter) => ({ name: fileNamed(letter), run_id: `run ${run}` })))
    .map((entry, at) => ({ ...entry, state: 'applied', apply_order: at + 1, checksum: 'same', started_at: 'then' }));
  return surveyOf(files, { exists: true, names: entries.map(({ name }) => name), entries, liveSessions: [] });
}

test.each([
  ['', {}, 'abcd'],
  ['ac', {}, 'bd'],
  ['abcd', {}, ''],
  ['a', { step: 2 }, 'bc'],
  ['a', { to: '3-c' }, 'bc'],
  ['a', { to: 'migrations/3-c.js' }, 'bc'],
  ['', { from: '1-a', to: '3-c' }, 'bc'],
  ['', { name: '3-c.js' }, 'c'],
  ['ac', { to: '3-c' }, 'b'],
  ['ac', { to: '3-c', asSequelizeCli: true }, ''],
  ['', { to: '2-', asSequelizeCli: true }, 'ab'],
  ['az', {}, 'bcd'],
])('after %j, up with %j applies %j', (runs, request, letters) => {
  expect(lettersOf(planUp(surveyAfter(runs), request))).toBe(letters);
});

test.each([
  ['', {}, ''],
  ['abc', {}, 'c'],
  ['ac b', {}, 'b'],
  ['ac b', { all: true }, 'bca'],
  ['abc', { step: 9 }, 'cba'],
  ['abc', { to: '2-b' }, 'cb'],
  ['ac b', { to: '3-c' }, 'bc'],
  ['a', { to: '2-b' }, ''],
  ['abc', { name: '1-a' }, 'a'],
  ['a bc', { lastRun: true }, 'cb'],
])('after %j, undo with %j reverts %j', (runs, request, letters) => {
  expect(lettersOf(planUndo(surveyAfter(runs), request))).toBe(letters);
});

test.each([
  [planUp, '', { to: '2-' }, 2, 'Did you mean 2-b.js?'],
  [planUndo, 'abc', { to: '0' }, 2, 'say --all'],
  [planUndo, 'az', {}, 5, 'the image or checkout that has the file'],
  [planUndo, 'ac b', { asSequelizeCli: true }, 5, 'Say which you mean'],
])('%p after %j refuses %j with exit %i', (plan, runs, request, exitCode, remedy) => {
  expect(() => plan(surveyAfter(runs), request)).toThrow(
    expect.objectContaining({ exitCode, remedy: expect.stringContaining(remedy) }),
  );
});

test('a survey tells applied, edited, pending, out-of-order and missing files apart', () => {
  const { migrations } = surveyAfter('acz', FILES.with(0, { ...FILES[0], checksum: 'other' }));
  expect(migrations.map(({ state, outOfOrder }) => [state, outOfOrder])).toEqual([
    ['changed', false],
    ['pending', true],
    ['applied', false],
    ['pending', true],
    ['missing', false],
  ]);
});
