const fc = require('fast-check');

/** Every list with one item left out, or replaced by one of the lists that `smaller` gives for it. */
const editsOf = (items, smaller) => [
  ...items.map((_, at) => items.toSpliced(at, 1)),
  ...items.flatMap((item, at) => smaller(item).map((replacement) => items.toSpliced(at, 1, ...replacement))),
];

const smallerSteps = (step) =>
  step.body ? [step.body, ...editsOf(step.body, smallerSteps).map((body) => [{ ...step, body }])] : [];

const smallerFiles = (file) => [
  ...editsOf(file.steps, smallerSteps).map((steps) => [{ ...file, steps }]),
  ...(file.optsOut ? [[{ ...file, optsOut: false }]] : []),
];

function smallerCases(testCase) {
  const situations = ['outlastsRetries', 'hold', 'client', 'pooler', 'defaults'].filter((name) => testCase[name]);
  return [
    ...situations.map((name) => ({ ...testCase, [name]: undefined })),
    ...editsOf(testCase.files, smallerFiles)
      .filter((files) => files.length)
      .map((files) => ({ ...testCase, files })),
  ];
}

/**
 * Tells fast-check what a smaller case is. By itself it would neither drop a list's last step nor take steps out of
 * their block, and would spend runs on other shapes that are no simpler.
 */
class ShrinkingCases extends fc.Arbitrary {
  constructor(cases) {
    super();
    this.cases = cases;
  }

  generate(random, bias) {
    return this.cases.generate(random, bias);
  }

  canShrinkWithoutContext() {
    return true;
  }

  shrink(testCase) {
    return fc.Stream.of(...smallerCases(testCase)).map((smaller) => new fc.Value(smaller, undefined));
  }
}

module.exports = { ShrinkingCases };
