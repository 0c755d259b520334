module.exports = require('./express5.mocharc.cjs');
process.env.FRAMEWORK = 'express4';
