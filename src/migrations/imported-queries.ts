import { isHarmlessModule } from './harmless';
import { isImport, Origins } from './origins';
import { calleeOf, nameOf, type Node, type SyntaxTree, variableOf } from './syntax-tree';

const QUERIES =
  /^(?:find(?:All|One|ByPk|OrCreate|AndCountAll)|(?:bulkC|c)reate|update|upsert|destroy|count|sync|query)$/;
// A limit on following variables, since they may be defined in a cycle, as in `a = a.next`.
const MOST_STEPS = 20;

/**
 * Whether a script's `up` or `down` plainly sends a query through something that it imports, as `User.findAll()` does.
 * This only lets Lockstep refuse sooner if those models point at another database. A query that is missed here is still
 * stopped when it is sent.
 * @param step is the source text of that function.
 */
export function queriesThroughImport(tree: SyntaxTree, step: string): boolean {
  const start = tree.code.indexOf(step);
  const isInStep = ({ range }: Node): boolean => start >= 0 && range![0] >= start && range![1] <= start + step.length;
  // A call that may pass a transaction, by name or in a spread, does not count. With a transaction from the query
  // interface, a model's query goes over the run's own connection.
  const hasOptions = ({ range }: Node): boolean =>
    /transaction|\.\.\./.test(tree.code.slice(...range!).replace(/^[^(]*/, ''));
  const origins = new Origins(tree);
  const isImported = (node: Node | null | undefined, steps: number): boolean => {
    if (!node || steps > MOST_STEPS) return false;
    if (isImport(node)) return !isHarmlessModule(origins.importedBy(node) ?? '');
    if (node.type === 'MemberExpression') return isImported(node.object, steps + 1);
    if (node.type === 'AwaitExpression') return isImported(node.argument, steps + 1);
    // A compiler wraps each import in a call.
    if (node.type === 'CallExpression') return origins.of(node) === 'helper';
    const uses = variableOf(node, tree)?.references ?? [];
    return uses.some(({ writeExpr }) => isImported(writeExpr, steps + 1));
  };
  return tree.nodes.some((node) => {
    const callee = node.type === 'CallExpression' && isInStep(node) && !hasOptions(node) && calleeOf(node);
    return callee && callee.type === 'MemberExpression' && QUERIES.test(nameOf(callee)) && isImported(callee.object, 0);
  });
}
