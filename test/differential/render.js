const { POINT_SOURCE } = require('./applications/points');
const { engines } = require('./engines');
const { catalogues } = require('./shapes');

const lines = (code) => [code].flat(Infinity).filter(Boolean).join('\n');

/** What a shape writes its code with. */
function toolsFor(step, file, place) {
  const number = file.nextNumber();
  const label = `${number} ${step.shape}`;
  const options = (...more) => `{ ${[...more, place.hasTransaction && 'transaction'].filter(Boolean).join(', ')} }`;
  // Inside the file's own transaction, the application would wait under sequelize-cli too.
  const point = () => (place.hasTransaction ? '' : file.nextPoint());
  const run = (sql) =>
    `await sequelize.query(${JSON.stringify(sql)}${place.hasTransaction ? `, ${options()}` : ''});${point()}`;
  const read = (sql) => `await sequelize.query(${JSON.stringify(sql)}, ${options("type: 'SELECT'")})`;
  const note = (value, as = label) => {
    file.observes = true;
    return `note('${as}', ${value});`;
  };
  return {
    ...{ number, options, point, run, read, note },
    name: `x${number}`,
    table: step.table,
    catalogue: file.catalogue,
    role: file.role,
    session: file.catalogue.sessions[step.session],
    pick: (...choices) => choices[step.variant % choices.length],
    call: (method, args, more) => `await queryInterface.${method}(${args}, ${options(more)});${point()}`,
    see: (sql) => note(read(sql)),
    /** For a value from a sequence, which a cancelled statement may have moved on. */
    seeId: (sql) => note(read(sql), `${label} id`),
    attempt: (code) => `try { ${code} } catch (error) { ${note('error.original?.code ?? error.name')} }`,
    pause: (ms) => `await new Promise((resolve) => setTimeout(resolve, ${ms}));`,
    atTop: (line) => file.top.add(line),
    body: (inner = place) => renderSteps(step.body, file, inner),
  };
}

function renderSteps(steps, file, place) {
  return lines(steps.map((step) => file.catalogue.shapes[step.shape](toolsFor(step, file, place))));
}

// Observations are stored last, so that a rollback does not lose them and no query comes between a shape's own.
const NOTE = `const seen = [];
const note = (step, value) => seen.push({ step, what: JSON.stringify(value).replace(/["\\\\]/g, '').slice(0, 400) });`;
const STORE = "if (seen.length) await queryInterface.bulkInsert('seen', seen);";

/** A case's migration files, by name. */
function render({ dialect, files, hasPoints }) {
  let [count, points] = [0, 0];
  const nextPoint = () => (hasPoints ? ` await point(${points++});` : '');
  const entries = files.map(({ steps, optsOut }, index) => {
    const file = {
      catalogue: catalogues[dialect],
      role: engines[dialect].inUse.role,
      top: new Set(hasPoints ? [POINT_SOURCE] : []),
      observes: false,
      nextNumber: () => ++count,
      nextPoint,
    };
    const body = [nextPoint(), renderSteps(steps, file, { hasTransaction: false })];
    const source = lines([
      ...file.top,
      optsOut && 'exports.transaction = false;',
      'exports.up = async (queryInterface, Sequelize) => {',
      'const { sequelize } = queryInterface;',
      file.observes ? [NOTE, body, STORE] : body,
      '};',
    ]);
    return [`${index + 1}-case.js`, source];
  });
  return Object.fromEntries(entries);
}

module.exports = { render };
