import type { SchemaObject } from '../../../schema/schema';
import { type Family, familyOf, NUMBERS, typeOf } from '../compare/types';

const TIMES: Family[] = ['timestamp', 'date'];
const TEXTS: Family[] = ['text', 'enum'];

/**
 * Says how values are converted from one type to the other. Returns undefined if there is no evident conversion, as
 * from INTEGER to UUID, which the user then has to write.
 */
export function conversionOf(
  from: SchemaObject,
  to: SchemaObject,
): 'by itself' | 'through text' | 'by a cast' | undefined {
  const types = [typeOf(from), typeOf(to)];
  const areArrays = types.every((type) => type.endsWith('[]'));
  const [was, is] = types.map((type) => familyOf(areArrays ? type.slice(0, -2) : type)) as [Family, Family];
  const bothIn = (families: Family[]): boolean => families.includes(was) && families.includes(is);
  if ([was, is].some((family) => family === 'other' || family === 'array')) return undefined;
  if (was === is) return was === 'enum' ? 'through text' : 'by itself';
  if (bothIn(NUMBERS) || bothIn(TIMES)) return 'by itself';
  if (areArrays || was === 'binary' || is === 'binary') return undefined;
  if (bothIn(['boolean', 'integer'])) return 'by a cast';
  if (is === 'text') return 'by itself';
  return was === 'text' || bothIn(TEXTS) ? 'through text' : undefined;
}
