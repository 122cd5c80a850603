format: jb-book
root: book/index
parts:
  - chapters:
      - file: book/preface
  - caption: I. Linear Gaussian models
    chapters:
      - file: book/part-1
        title: About this part
  - numbered: 2
    chapters:
      - file: book/01-local-level
        sections: [{file: exercises/01-local-level}]
      - file: book/02-kalman-filter
        sections: [{file: exercises/02-kalman-filter}]
      - file: book/03-smoothing-and-likelihood
        sections: [{file: exercises/03-smoothing-and-likelihood}]
      - file: book/04-dynamic-linear-models
        sections: [{file: exercises/04-dynamic-linear-models}]
  - caption: II. Simulation
    chapters:
      - file: book/part-2
        title: About this part
  - numbered: 2
    chapters:
      - file: book/05-gibbs-and-ffbs
        sections: [{file: exercises/05-gibbs-and-ffbs}]
      - file: book/06-judging-a-sampler
        sections: [{file: exercises/06-judging-a-sampler}]
      - file: book/07-nonlinear-models
        sections: [{file: exercises/07-nonlinear-models}]
  - caption: III. Stochastic volatility
    chapters:
      - file: book/part-3
        title: About this part
  - numbered: 2
    chapters:
      - file: book/08-the-sv-model
        sections: [{file: exercises/08-the-sv-model}]
      - file: book/09-single-move-samplers
        sections: [{file: exercises/09-single-move-samplers}]
      - file: book/10-mixture-samplers
        sections: [{file: exercises/10-mixture-samplers}]
      - file: book/11-multi-move-samplers
        sections: [{file: exercises/11-multi-move-samplers}]
  - caption: IV. Particle filters
    chapters:
      - file: book/part-4
        title: About this part
  - numbered: 2
    chapters:
      - file: book/12-the-particle-filter
        sections: [{file: exercises/12-the-particle-filter}]
      - file: book/13-looking-ahead-and-back
        sections: [{file: exercises/13-looking-ahead-and-back}]
      - file: book/14-learning-online
        sections: [{file: exercises/14-learning-online}]
  - caption: V. Particle MCMC
    chapters:
      - file: book/part-5
        title: About this part
  - numbered: 2
    chapters:
      - file: book/15-pmmh
        sections: [{file: exercises/15-pmmh}]
      - file: book/16-particle-gibbs
        sections: [{file: exercises/16-particle-gibbs}]
      - file: book/17-trend-inflation
        sections: [{file: exercises/17-trend-inflation}]
  - caption: VI. Particle EM
    chapters:
      - file: book/part-6
        title: About this part
  - numbered: 2
    chapters:
      - file: book/18-particle-em
        sections: [{file: exercises/18-particle-em}]
      - file: book/19-mixture-noise
        sections: [{file: exercises/19-mixture-noise}]
      - file: book/20-missing-data
        sections: [{file: exercises/20-missing-data}]
  - caption: On your own
    numbered: 2
    chapters:
      - file: book/21-your-own-data
        sections: [{file: exercises/21-your-own-data}]
  - caption: VII. Further models and methods
    chapters:
      - file: book/part-7
        title: About this part
  - numbered: 2
    chapters:
      - file: book/22-arima-and-cycles
        sections: [{file: exercises/22-arima-and-cycles}]
      - file: book/23-factors-and-nowcasting
        sections: [{file: exercises/23-factors-and-nowcasting}]
      - file: book/24-hidden-markov-models
        sections: [{file: exercises/24-hidden-markov-models}]
      - file: book/25-gaussian-approximations
        sections: [{file: exercises/25-gaussian-approximations}]
      - file: book/26-leverage-and-garch
        sections: [{file: exercises/26-leverage-and-garch}]
      - file: book/27-smc-samplers
        sections: [{file: exercises/27-smc-samplers}]
  - caption: Appendices
    chapters:
      - file: book/notation
      - file: book/glossary
      - file: book/gaussian-results
      - file: book/other-books
      - file: book/replications
      - file: book/data
      - file: book/reference
      - file: book/instructors
        sections: [{file: book/student-t}]
      - file: book/bibliography
