// An application's `start` gives the function that ends it, which gives what it saw. Its `judge` compares what it saw
// under the two tools, and gives a fault's reason and details. Waits and errors are judged alike for all of them.
module.exports = {
  applications: {
    probing: require('./probing'),
    inserting: require('./inserting'),
    transacting: require('./transacting'),
    replica: require('./replica'),
  },
};
