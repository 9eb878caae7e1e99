import type { Style } from '../../../commands/skeletons';
import { commentCode, Printer, type Statement } from './code';

export interface Migration {
  up: Statement[];
  down: Statement[];
  /** For a comment at the top. */
  remarks?: string[];
  /** Such as "lockstep:post-deploy". */
  directives?: string[];
}

/** The text of a script in that style. */
export function scriptOf(
  { up, down, remarks = [], directives = [] }: Migration,
  { extension, isModule, takesContext }: Style,
): string {
  const isTyped = extension.endsWith('ts');
  const importsTypes = isTyped || takesContext;
  const imported = new Set<string>();
  const step = (name: string, statements: Statement[]): string => {
    const printer = new Printer(importsTypes);
    const body = printer.block(statements, isModule ? '  ' : '    ');
    for (const used of importsTypes ? printer.used : []) imported.add(used);
    const untyped = takesContext
      ? '{ context: queryInterface }'
      : `queryInterface${printer.used.has('Sequelize') ? ', Sequelize' : ''}`;
    const typed = takesContext ? `${untyped}: { context: QueryInterface }` : 'queryInterface: QueryInterface';
    // Under noUnusedParameters, tsc would refuse a step that only has a comment.
    const takes = statements.every((statement) => 'note' in statement) ? '' : isTyped ? typed : untyped;
    const signature = `(${takes})${isTyped ? ': Promise<void>' : ''}`;
    return isModule
      ? `export async function ${name}${signature} {\n${body}\n}\n`
      : `  async ${name}${signature} {\n${body}\n  },\n`;
  };
  const steps = [step('up', up), step('down', down)].join('\n');

  const names = [...imported].sort().join(', ');
  const imports = [
    ...(names
      ? [isModule || isTyped ? `import { ${names} } from 'sequelize';` : `const { ${names} } = require('sequelize');`]
      : []),
    ...(isTyped ? ["import type { QueryInterface } from 'sequelize';"] : []),
  ];
  return [
    // In TypeScript a directive is written as a string, because the compiler may strip a comment.
    directives
      .map((directive) =>
        isTyped ? `${JSON.stringify(directive).replace(/^"([^']*)"$/, "'$1'")};` : `// ${directive}`,
      )
      .join('\n'),
    isModule || isTyped ? '' : "'use strict';",
    imports.join('\n'),
    remarks.flatMap((remark) => commentCode(remark, '')).join('\n'),
    isModule ? steps : `module.exports = {\n${steps}};\n`,
  ]
    .filter(Boolean)
    .join('\n\n');
}

/** The text of a SQL file, from what the script sent. */
export function sqlFileOf(statements: string[], remarks: string[] = []): string {
  // These statements need a file without a transaction. In a transaction, for example, VALIDATE CONSTRAINT would scan
  // the table while the lock taken by ADD CONSTRAINT is still held.
  const standsAlone = statements.some((sql) =>
    /\bCONCURRENTLY\b|\bVALIDATE CONSTRAINT\b|\bADD VALUE\b|^START TRANSACTION/.test(sql),
  );
  const comments = [...(standsAlone ? ['lockstep:no-transaction'] : []), ...remarks].map(
    (line) => `-- ${line.replace(/\s+/g, ' ')}`,
  );
  return `${[...comments, ...statements.map((sql) => sql.trim().replace(/;?$/, ';'))].join('\n')}\n`;
}
