import type { Dialect } from '../base/dialect';
import { splitSql } from '../sql/split';
import type { MigrationFile } from './folder';
import { tokensOf } from './script-tokens';
import { readText } from './text';

const CREATED_TABLE =
  /\bcreate\s*table\s*(?:\(\s*(?:\{\s*tableName:\s*)?|if\s+not\s+exists\s+)?(?:[\\'"`]*\w+[\\'"`]*\.)?[\\'"`]*([\w$]+)/gi;

/** Whether a file has no statement, or calls nothing, as a skeleton that was never filled in. */
export function isSkeleton({ name, path }: MigrationFile, dialect: Dialect): boolean {
  const { content } = readText(path);
  if (name.endsWith('.sql')) return splitSql(content, dialect).next().done === true;
  return callsNothing(tokensOf(content));
}

export function callsNothing(tokens: string[]): boolean {
  const code = tokens.join(' ').replace(/(?:Promise|console|Object) \. \w+|require \( .sequelize. \)/g, '');
  return !/\. \w+ (?:\(|['"`])|\b(?:await|require)\b|\bimport (?!type)(?![^;]*? from .sequelize)/.test(
    code.replace(/exports \. \w+ =/g, ''),
  );
}

/**
 * The names of the tables that the files create, in lower case. If the text does not show all those names, or shows
 * none, every word in the files is returned instead.
 */
export function tablesNamedBy(files: MigrationFile[]): Set<string> {
  const texts = textsOf(files).map((text) => text.toLowerCase());
  const created = texts.flatMap((text) => [...text.matchAll(CREATED_TABLE)].map(([, name]) => name!));
  // A table's name may be in a variable.
  const areAllNamed = created.length > 0 && !texts.some((text) => /createtable\s*\(\s*[a-z_]/.test(text));
  return new Set(areAllNamed ? created : texts.flatMap((text) => text.match(/[\w$]+/g) ?? []));
}

/**
 * Whether any of the files seems to choose its schema itself, as a file does that a project runs once for each tenant.
 */
export function choosesSchema(files: MigrationFile[]): boolean {
  return textsOf(files).some((text) =>
    /\bschema\s*[:,}]|search_?path|process\.env\.\w*(?:schema|tenant|prefix)/i.test(text),
  );
}

/** Reads each path only once, since all pruned files have the checkpoint's path. */
function textsOf(files: MigrationFile[]): string[] {
  return [...new Set(files.map(({ path }) => path))].map((path) => readText(path).content);
}
