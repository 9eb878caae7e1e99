const { unlessMissing } = require('../support/api');

/** As Kubernetes does it: $(NAME) is a variable's value if it has one, and $$ is a plain $. */
function expand(text, variables) {
  return text.replace(/\$\$|\$\(([^)]*)\)/g, (found, name) => (found === '$$' ? '$' : (variables.get(name) ?? found)));
}

/** For a path such as metadata.name or metadata.labels['team']. */
function fieldOf(pod, fieldPath) {
  const [, path, key] = /^([\w.]+)(?:\['(.+)'\])?$/.exec(fieldPath);
  const field = path.split('.').reduce((object, name) => object?.[name], pod);
  return (key ? field?.[key] : field) ?? '';
}

/** A container's variables, as a Map. They are set in order, so a reference sees only those that stand before it. */
async function environmentOf(api, pod, container) {
  async function dataOf(kind, { name, optional }) {
    const found = api.get(`/api/v1/namespaces/${pod.metadata.namespace}/${kind}/${name}`);
    const { data = {} } = (await (optional ? found.catch(unlessMissing) : found)) ?? {};
    const decode = (value) => (kind === 'secrets' ? Buffer.from(value, 'base64').toString() : value);
    return new Map(Object.entries(data).map(([key, value]) => [key, decode(value)]));
  }

  async function valueOf({ fieldRef, secretKeyRef, configMapKeyRef }) {
    if (fieldRef) return fieldOf(pod, fieldRef.fieldPath);
    const reference = secretKeyRef ?? configMapKeyRef;
    if (!reference) throw new Error('The stand-in kubelet reads only fieldRef, secretKeyRef and configMapKeyRef.');
    const data = await dataOf(secretKeyRef ? 'secrets' : 'configmaps', reference);
    if (!data.has(reference.key) && !reference.optional) throw new Error(`${reference.name} has no ${reference.key}.`);
    return data.get(reference.key);
  }

  const variables = new Map();
  for (const { prefix = '', secretRef, configMapRef } of container.envFrom ?? []) {
    const data = await dataOf(secretRef ? 'secrets' : 'configmaps', secretRef ?? configMapRef);
    for (const [key, value] of data) variables.set(prefix + key, value);
  }
  for (const { name, value = '', valueFrom } of container.env ?? []) {
    const result = valueFrom ? await valueOf(valueFrom) : expand(value, variables);
    if (result !== undefined) variables.set(name, result);
  }
  return variables;
}

module.exports = { environmentOf, expand };
