const { existsSync, mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');

// The tests and the kubelet are different processes, so the registry is a folder. Each namespace has its own images,
// which lets cases that run side by side use the same names.
const fileOf = (registry, namespace, name) => join(registry, namespace, `${encodeURIComponent(name)}.json`);

/** An image is a local folder `dir` to run in, and an `entrypoint`, which is a program with its first arguments. */
function pushImage(registry, namespace, name, { dir, entrypoint }) {
  const file = fileOf(registry, namespace, name);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, JSON.stringify({ dir, entrypoint }));
}

function pullImage(registry, namespace, name) {
  const file = fileOf(registry, namespace, name);
  if (!existsSync(file)) throw new Error(`The namespace has no image ${name}.`);
  return JSON.parse(readFileSync(file, 'utf8'));
}

module.exports = { pullImage, pushImage };
