export interface Style {
  extension: string;
  isModule: boolean;
  /** Whether `up` and `down` take Umzug 3's `({ context })` instead of `(queryInterface, Sequelize)`. */
  takesContext: boolean;
}

const STEPS = [
  ['up', 'Make the change, and await every call.'],
  ['down', 'Take it back.'],
];

const ON_FAILURE = [
  'A failure can leave this file half-applied if it changes the rows of older tables',
  'beside other changes, or meets a busy table. "lockstep up --resume" then finishes it.',
  'For all-or-nothing on PostgreSQL, export "transaction: true", which holds its locks to the end.',
];

const comment = (mark: string): string => `${ON_FAILURE.map((line) => `${mark} ${line}\n`).join('')}\n`;

/** The text of a new migration's files, keyed by the ending of each file's name, such as "js" or "up.sql". */
export function skeleton({ extension, isModule, takesContext }: Style): Record<string, string> {
  if (extension === 'sql') return { 'up.sql': '-- Make the change.\n', 'down.sql': '-- Take it back.\n' };

  const isTyped = extension.endsWith('ts');
  const untyped = takesContext ? '{ context: queryInterface }' : 'queryInterface, Sequelize';
  const typed = takesContext ? `${untyped}: { context: QueryInterface }` : 'queryInterface: QueryInterface';
  const signature = isTyped ? `(${typed}): Promise<void>` : `(${untyped})`;
  const header = isTyped ? "import type { QueryInterface } from 'sequelize';\n\n" : '';
  // Under noUnusedParameters, tsc would refuse an empty body.
  const use = isTyped ? 'void queryInterface; ' : '';

  if (extension === 'coffee') {
    const steps = STEPS.map(([name, hint]) => `  ${name}: ${signature} ->\n    # ${hint}\n    Promise.resolve()\n`);
    return { coffee: `${comment('#')}module.exports =\n${steps.join('\n')}` };
  }
  if (isModule) {
    const steps = STEPS.map(([name, hint]) => `export async function ${name}${signature} {\n  ${use}// ${hint}\n}\n`);
    return { [extension]: header + comment('//') + steps.join('\n') };
  }
  const steps = STEPS.map(([name, hint]) => `  async ${name}${signature} {\n    ${use}// ${hint}\n  },\n`);
  return { [extension]: `${header || "'use strict';\n\n"}${comment('//')}module.exports = {\n${steps.join('\n')}};\n` };
}
