mod polling;
