// The tests that go through HTTP, on Express. Those of the stores, the example, the guides and plain calls gain nothing from it.
const base = require('../.mocharc.json');

process.env.FRAMEWORK = 'express5';
module.exports = {
  ...base,
  reporter: 'dot',
  ignore: ['test/{example,guides,stores}/**', 'test/sessions/{clocks,end-all,model,records,soak}.test.ts'],
};
