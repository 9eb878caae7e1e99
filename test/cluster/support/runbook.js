const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('../../support/command');

const PAGE = readFileSync(join(ROOT, 'docs', 'runbook.md'), 'utf8');

/** The shell commands of docs/runbook.md, by the heading that they stand under. */
function readRunbook() {
  const commands = {};
  for (const section of PAGE.split(/^#+ /m)) {
    const blocks = [...section.matchAll(/^```sh\n(.*?)^```$/gms)].map(([, text]) => text);
    if (blocks.length) commands[section.split('\n')[0]] = blocks.join('');
  }
  return commands;
}

/** The command or flag in the runbook's prose that holds this text. */
function inProse(text) {
  const spans = PAGE.replace(/^```.*?^```$/gms, '').match(/(?<=`)[^`\n]+(?=`)/g);
  return spans.find((span) => span.includes(text)) ?? assert.fail(`The runbook's prose has no ${text}.`);
}

/** Fills in placeholders such as NAME, as a reader would. */
function fillIn(commands, words) {
  return Object.entries(words).reduce((text, [placeholder, word]) => {
    assert.ok(text.includes(placeholder), `The runbook has no ${placeholder} in:\n${text}`);
    return text.replaceAll(placeholder, word);
  }, commands);
}

module.exports = { fillIn, inProse, readRunbook };
