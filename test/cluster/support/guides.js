const assert = require('node:assert/strict');
const { blocksOf, codeIn, pagesIn, readPage } = require('../../support/pages');

const GUIDES = pagesIn('docs/guides');

/**
 * The guides' commands that need a cluster, by their page and heading, as in "helm: Deploy". They stand in blocks of
 * `sh`, unlike those that test/manual runs. `shown` is the output that the page has for them.
 */
function readGuides() {
  const sections = {};
  for (const path of GUIDES) {
    for (const { heading, language, code } of blocksOf(readPage(path))) {
      const key = `${/([\w-]+)\.md/.exec(path)[1]}: ${heading}`;
      if (language === 'sh') (sections[key] ??= { commands: '' }).commands += code;
      if (language === 'text' && sections[key]) sections[key].shown = code;
    }
  }
  return sections;
}

/** The command or flag that holds this text, in the prose of the guides to a failed deploy and to rolling back. */
function inProse(text) {
  const pages = ['failed-deploy', 'rolling-back'].map((name) => readPage(`docs/guides/${name}.md`));
  const spans = codeIn(pages.join('\n').replace(/^```.*?^```$/gms, ''));
  return spans.find((span) => span.includes(text)) ?? assert.fail(`The guides' prose has no ${text}.`);
}

/** Fills in placeholders such as NAME, as a reader would. */
function fillIn(commands, words) {
  return Object.entries(words).reduce((text, [placeholder, word]) => {
    assert.ok(text.includes(placeholder), `The guide has no ${placeholder} in:\n${text}`);
    return text.replaceAll(placeholder, word);
  }, commands);
}

module.exports = { fillIn, inProse, readGuides };
