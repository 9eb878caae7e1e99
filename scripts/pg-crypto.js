// Stands in for pg's own, whose Web Crypto takes longer to load and to answer than the rest of a login.
const { createHash, createHmac, pbkdf2, randomBytes } = require('node:crypto');
const { promisify } = require('node:util');

const hashByName = (name, data) => createHash(name).update(data).digest();
const md5 = (data) => hashByName('md5', data).toString('hex');

module.exports = {
  randomBytes,
  hashByName,
  sha256: (data) => hashByName('sha256', data),
  hmacSha256: (key, text) => createHmac('sha256', key).update(text).digest(),
  deriveKey: (password, salt, iterations) => promisify(pbkdf2)(password, salt, iterations, 32, 'sha256'),
  postgresMd5PasswordHash: (user, password, salt) =>
    `md5${md5(Buffer.concat([Buffer.from(md5(password + user)), salt]))}`,
};
