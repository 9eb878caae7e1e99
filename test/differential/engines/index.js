module.exports = { engines: { postgres: require('./postgres'), mysql: require('./mysql') } };
