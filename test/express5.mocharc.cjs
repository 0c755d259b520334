// The tests that go through HTTP, on Express. Those of the stores, the example and plain calls gain nothing from it.
const base = require('../.mocharc.json');

process.env.FRAMEWORK = 'express5';
module.exports = {
  ...base,
  reporter: 'dot',
  ignore: ['test/{example,stores}/**', 'test/sessions/{clocks,end-all,model,records,soak}.test.ts'],
};
