const { readdirSync, readFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { ROOT } = require('../support/paths');

const SRC = join(ROOT, 'src');

/** With the imports of types, and those that load on demand. */
function importsOf(file) {
  const imports = readFileSync(join(SRC, file), 'utf8').matchAll(/(?:from |import\()'(\.[^']*)'/g);
  return Array.from(imports, ([, path]) => `${join(dirname(file), path)}.ts`);
}

test('no source file imports itself, by any path', () => {
  const files = readdirSync(SRC, { recursive: true }).filter((name) => name.endsWith('.ts'));
  const [done, cycles] = [new Set(), []];
  const visit = (file, path) => {
    if (path.includes(file)) return void cycles.push([...path.slice(path.indexOf(file)), file].join(' → '));
    if (!done.has(file)) for (const next of importsOf(file)) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of files) visit(file, []);
  expect(done.size).toBe(files.length);
  expect(cycles).toEqual([]);
});
